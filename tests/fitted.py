"""Densities with scales, members, atoms, grids and holes, built by hand, for several suites."""

import numpy as np

from pymc_csrbf import stats
from pymc_csrbf.stats import Member, Outcome, Softmax, Warp
from pymc_csrbf.tables import Column

LOG = Warp(0.0, 0.0, 0.5, 0.1, 30.0)
LOGIT = Warp(0.0, 12.0, 0.3, 0.2, 11.5)
SKEW = Warp(-1.0, -1.0, 2.0, -3.0, 3.0)
PLAIN = Warp()


def ends(warp, outcome):
    return dict(zip(("lower", "upper"), warp.forward(np.array(outcome.domain)), strict=True))


def univariate(outcome, warps=(LOG, PLAIN), kernels=("C2", "C4")):
    members = []
    for weight, warp, kernel in zip((0.6, 0.4), warps, kernels, strict=True):
        center, sigma = warp.forward(np.array([1.5, 5.0])), np.array([0.5, 0.3])
        sigma = sigma * (3.0 if warp.is_identity else 1.0 + weight)
        shape = {"kernel": kernel, "tail": 0.02 * (kernel == "C4"), **ends(warp, outcome)}
        members.append(
            Member(weight, stats.Univariate(center, sigma=sigma, w=[0.7, 0.3], **shape), (warp,))
        )
    return stats.FittedUnivariate(members, outcome)


def conditional(outcome, warps=(LOG, PLAIN), kernels=("C2", "C4"), inputs=None):
    members = []
    for weight, warp, kernel in zip((0.6, 0.4), warps, kernels, strict=True):
        center = np.column_stack([warp.forward(np.array([1.5, 5.0])), [-0.5, 1.0], [0.0, 0.3]])
        chol = np.array([[1.0, 0, 0], [0.5, 1.2, 0], [-0.3, 0.2, 1.5]])
        chol[0] *= 2.0 if warp.is_identity else weight
        density = stats.Conditional(
            center, chol=chol, w=[0.5, 0.5], kernel=kernel, **ends(warp, outcome)
        )
        members.append(Member(weight, density, (warp, SKEW if weight > 0.5 else PLAIN, PLAIN)))
    return stats.FittedConditional(members, outcome, inputs)


def joint():
    chol = [[0.6, 0, 0], [0.2, 0.5, 0], [-0.1, 0.2, 0.7]]
    first = stats.Joint([[1, 0, 0], [2, 1, 0.5]], chol=chol, w=[0.5, 0.5])
    second = stats.Joint([2, 0, 1], chol=chol, kernel="C6")
    return stats.FittedJoint([(0.7, first, (LOG, SKEW, PLAIN)), (0.3, second, (PLAIN,) * 3)])


def with_atoms(atoms, n_inputs=0, **settings):
    intercepts = [1.0, 0.0, -0.5][: len(atoms) + 1]
    model = Softmax(0, intercepts)
    if n_inputs:
        slopes = [[0.0, 0.8, -0.4][: len(atoms) + 1]]
        model = Softmax(n_inputs, intercepts, slopes, ramps=[[0, 0, 1, -3, 3]], means=[0.0])
    return Outcome(atoms=atoms, atom_model=model, **settings)


POSITIVE, COUNTS = Outcome((0, None)), Outcome((0, None), step=1)
KINDS = stats.Inputs(
    [Column("x"), Column("soil", ("clay", "loam", "sand"))], True, [[-1], [0], [0.7]]
)
COPULA = {
    "margins": [np.linspace(-2, 2, 161), [[0.5, -0.5], [0.3, 0.0], [0.2, 1.2]]],
    "mean": [0, 0],
    "cov": [[1, 0.3], [0.3, 0.5]],
    "slopes": [1, 0.5],
}
WITH_HOLES = stats.Inputs(**KINDS.parameters | {"copula": COPULA})
HOLED = np.array([[np.nan, 0.0], [0.3, 1.0], [1.2, np.nan]])
GIVEN = np.array([[-0.8, 0.0], [0.3, 1.0], [1.2, 0.0]])

UNIVARIATE = {
    "two scales": lambda: univariate(POSITIVE),
    "one pool": lambda: univariate(Outcome((0, 12)), (LOGIT, LOGIT), ("C6", "C6")),
    "atoms": lambda: univariate(with_atoms((0, 2.5), bounds=(0, None))),
    "counts": lambda: univariate(COUNTS),
    "inflated tenths": lambda: univariate(with_atoms((0.3,), bounds=(0, 12), step=0.1)),
    "fine grid": lambda: univariate(Outcome((0, 12), step=0.005), (LOG, LOG), ("C2", "C2")),
}
CONDITIONAL = {
    "two scales": lambda: conditional(POSITIVE),
    "categories": lambda: conditional(POSITIVE, (LOG, LOG), ("C2", "C2"), KINDS),
    "atoms": lambda: conditional(with_atoms((0, 2.5), 2, bounds=(0, 12))),
    "inflated counts": lambda: conditional(with_atoms((0,), 2, bounds=(0, None), step=1)),
    "holes": lambda: conditional(with_atoms((0,), 2, bounds=(0, None)), inputs=WITH_HOLES),
    "of a joint": lambda: joint().condition(0, lower=0),
}
