"""One example of every family, and tools to evaluate them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import Mode

import pymc_csrbf as csrbf
from pymc_csrbf.kernel import Kernel

#: Wu's C² function, (1 - r)⁴ (4 + 16 r + 12 r² + 3 r³). This line is all that a new kernel takes.
WU = Kernel("Wu", 4, (4, 16, 12, 3))

#: No rewrites and no compiling: quick, and the harshest test of a gradient's guards.
PLAIN = Mode(linker="py", optimizer=None)

GIVEN = np.array([[0.1, 0.2], [0.9, -0.6], [-1.2, 0.4], [0.0, 0.5]])
CHOL = np.array([[0.8, 0, 0], [0.3, 0.9, 0], [-0.2, 0.1, 1.1]])
CHOLS = np.stack([CHOL, np.diag([0.5, 0.6, 0.7])])
CENTERS = np.array([[0.2, 0.0, 0.5], [1.0, 0.4, -0.3]])
SCALARS = np.array([0.2, 0.5, 1.1, 1.6])


@dataclass
class Case:
    family: type
    parameters: dict
    values: np.ndarray

    @property
    def scalar(self):
        return self.values.ndim == 1

    @cached_property
    def frozen(self):
        parameters = dict(self.parameters)
        if "given" in parameters:
            given = parameters.pop("given")
            return csrbf.stats.Conditional(**parameters).at(given)
        return (csrbf.stats.Univariate if self.scalar else csrbf.stats.Joint)(**parameters)

    def dist(self, **options):
        return self.family.dist(**self.parameters, **options)

    def symbolic(self, **options):
        """Return a vector of all the numbers, its value, and the variable and value on it."""
        arrays = {"value": self.values, **self.parameters}
        if "kernel" in arrays:
            options["kernel"] = arrays.pop("kernel")
        numbers = np.concatenate([np.ravel(array) for array in arrays.values()]).astype(float)
        vector, parts, start = pt.vector(shape=numbers.shape), {}, 0
        for name, array in arrays.items():
            part = vector[start : start + np.size(array)].reshape(np.shape(array))
            start += np.size(array)
            # These keep a perturbed vector valid.
            if name == "w":
                part = part / part.sum(axis=-1, keepdims=True)
            elif name == "chol":
                part = part * np.tri(part.type.shape[-1])
            elif name == "cov":
                part = (part + part.mT) / 2
            parts[name] = part
        value = parts.pop("value")
        return vector, numbers, self.family.dist(**parts, **options), value


def scalar_case(family, **parameters):
    return Case(family, parameters, SCALARS)


def vector_case(family, **parameters):
    return Case(family, parameters, np.column_stack([SCALARS, GIVEN]))


CASES = {
    "plain": scalar_case(csrbf.WendlandC2, center=0.5, sigma=0.6),
    "truncated": scalar_case(
        csrbf.TruncatedWendland, center=-0.3, sigma=0.4, lower=0, upper=2, kernel="C6", tail=0.2
    ),
    "conditional": scalar_case(
        csrbf.ConditionalWendland, given=GIVEN, center=CENTERS[0], radius=2.5, lower=0, upper=1.8
    ),
    "multivariate": vector_case(
        csrbf.MvWendland, center=CENTERS[0], cov=CHOL @ CHOL.T, kernel="C4", tail=0.1
    ),
    "mixture": scalar_case(
        csrbf.WendlandMixture,
        heights=[0.5, 2.0, 1.0],
        center=[0.2, 1.5, -0.4],
        radius=[1.0, 0.8, 3.0],
        lower=0.1,
        upper=2.1,
        tail=[0.1, 0.3, 0.02],
    ),
    "conditional mixture": scalar_case(
        csrbf.ConditionalWendlandMixture,
        given=GIVEN,
        w=[0.4, 0.6],
        center=CENTERS,
        chol=CHOLS,
        lower=0,
        kernel=WU,
        tail=0.15,
    ),
    "multivariate mixture": vector_case(
        csrbf.MvWendlandMixture, heights=[1.0, 3.0], center=CENTERS, radius=[3.0, 1.7]
    ),
}


def evaluate(outputs, seed=0):
    """Evaluate graphs, random ones too, without compiling."""
    return pm.draw(outputs, random_seed=seed, mode=PLAIN)


def function(inputs, outputs, mode=PLAIN):
    """Compile as PyMC does: failed parameter checks become -inf."""
    return compile_graph(inputs, outputs, mode=mode, random_seed=0, on_unused_input="ignore")


def model_logp(model, point=None):
    """Return a model's log-density and gradient at `point`, by default its initial one."""
    point = point or initial_point(model)
    outputs = [model.logp(), model.dlogp()] if model.free_RVs else [model.logp()]
    return function(model.value_vars, outputs)(**point)


def initial_point(model):
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        return model.initial_point()
