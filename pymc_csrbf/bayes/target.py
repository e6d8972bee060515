"""The posterior around an estimator's fit: where NUTS starts, and the PyMC model that it runs."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import solve_triangular

from pymc_csrbf.bayes.draws import Draws
from pymc_csrbf.bayes.graphs import MemberGraph
from pymc_csrbf.bayes.likelihood import as_data, log_likelihood
from pymc_csrbf.bayes.space import Space
from pymc_csrbf.stats import CoveredMixture, Inputs, Mixture, Softmax, StandardisedWarp
from pymc_csrbf.tables import Observations

#: The name of the model's only free variable.
OFFSET = "offset"
#: Without a cover, the start's log sizes grow by this until they have as much to spare.
_WIDENING = 0.05
#: The posterior's shape is estimated from at most this many rows, by steps of this length.
_ROWS_FOR_SHAPE = 4000
_STEP = 1e-4
#: What a unit step may cost in log-likelihood; under a Gaussian posterior it costs 0.5.
_GREATEST_DROP = 2.0
_HALVINGS = 30
_TRIAL_JITTERS = 10
#: The prior's standard deviation for an atom's intercept; and for its coefficients, beside their
#: fitted root mean square, which has been shrunk already, and at the least.
_INTERCEPT_STD, _SLOPE_FACTOR, _LEAST_SLOPE_STD = 2.5, 1.5, 0.05


def _recording_step(column: np.ndarray) -> float:
    gaps = np.diff(np.unique(column[~np.isnan(column)]))
    return float(np.median(gaps)) if len(gaps) else np.inf


class _CachingInputs(Inputs):
    """Inputs that complete the same rows only once, however many draws are evaluated at them."""

    @cached_property
    def _found(self) -> dict[bytes, tuple]:
        return {}

    def filled(self, rows: np.ndarray) -> Any:
        if (key := rows.tobytes()) not in self._found:
            self._found[key] = super().filled(rows)
        return self._found[key]


def _atom_prior(model: Softmax) -> np.ndarray:
    """Return the standard deviations (1 + F, A) of centred Normal priors on the atoms' logits."""
    logits = model.logits
    counts = [len(kind) for kind in (model.ramps, model.steps, model.levels, model.pairs)]
    blocks = np.split(logits[1:], np.cumsum(counts)[:-1])
    spreads = [_SLOPE_FACTOR * np.sqrt((block**2).sum() / max(block.size, 1)) for block in blocks]
    stds = np.r_[_INTERCEPT_STD, np.repeat(spreads, counts).clip(_LEAST_SLOPE_STD)]
    return np.maximum(stds[:, None], np.abs(logits) / 2.0)


class Target:
    """The posterior of an estimator's components and atoms, given some rows.

    Its *parameters* are one vector: the components' (K, p) and then the atoms' logits, both flat.

    Attributes
    ----------
    start : ndarray
        The fit's parameters, widened if they leave a row uncovered.
    prior : (2, len(start)) ndarray
        The means and standard deviations of independent Normal priors.
    """

    def __init__(self, estimator: Any, observed: Observations) -> None:
        self.density = density = estimator.density_
        self.observed, plain, warps = (
            observed,
            density.members[0].density,
            density.members[0].column_warps,
        )
        inputs = (
            _CachingInputs(**density.inputs.parameters) if density.inputs.copula else density.inputs
        )
        mixture = plain.structure.best_of(plain.mixture)
        self._fit = Draws(mixture, plain.kernel, warps, density.outcome, inputs)
        self._units = [
            np.roll(x, -density.is_conditional) for x in (estimator.shift_, estimator.scale_)
        ]
        self._scales = list(map(StandardisedWarp, warps, *self._units))
        columns = list(observed.values.T)
        if density.is_conditional:
            columns = [*inputs.complete(observed.X)[0].T, observed.y]
        steps = [
            _recording_step(one.forward(x)) for one, x in zip(self._scales, columns, strict=True)
        ]
        bounds = self._scales[-1].forward(np.array(density.outcome.domain))
        fit, atoms = mixture.fitted.standardised(*self._units), density.outcome.atom_model
        self.space = Space.around(
            fit, density.is_conditional, np.array(steps), bounds, plain.kernel
        )
        theta, logits = self.space.pack(fit), atoms.logits if atoms else np.empty((1, 0))
        self._shapes = theta.shape, logits.shape
        self.start = self._covering(self.joined(theta, logits))
        mean, std = self.space.prior(self.split(self.start)[0])
        self.prior = np.array(
            [
                self.joined(mean, 0 * logits),
                self.joined(std, _atom_prior(atoms) if atoms else logits),
            ]
        )
        some = observed[:: -(-len(observed) // _ROWS_FOR_SHAPE)]
        self._spread = self._shrunk(self._laplace_spread(some), some)

    @staticmethod
    def joined(theta: np.ndarray, logits: np.ndarray) -> np.ndarray:
        """Undo `split`."""
        flat = (x.reshape(*x.shape[:-2], x.shape[-2] * x.shape[-1]) for x in (theta, logits))
        return np.concatenate(list(flat), axis=-1)

    def split(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the components' parameters (..., K, p) and the atoms' logits (..., 1 + F, A)."""
        (first, second), leading = self._shapes, parameters.shape[:-1]
        theta, logits = np.split(parameters, [first[0] * first[1]], axis=-1)
        return theta.reshape(leading + first), logits.reshape(leading + second)

    def draws(self, parameters: np.ndarray) -> Draws:
        """Return parameters (chain, draw, ...) as components, no longer standardised."""
        theta, logits = self.split(parameters)
        fitted = Mixture(*self.space.unpack(theta)).unstandardised(*self._units)
        mixture = replace(self._fit.mixture, fitted=fitted)
        return replace(self._fit, mixture=mixture, atom_logits=logits)

    def parameters(self, offsets: np.ndarray) -> np.ndarray:
        """Return the parameters at values of the model's variable."""
        return self.start + offsets @ self._spread.T

    def scores(self, parameters: np.ndarray, observed: Observations) -> np.ndarray:
        """Return each row's score (n,)."""
        return self.draws(parameters[None, None]).density((0, 0)).scores(observed)

    def _covering(self, parameters: np.ndarray) -> np.ndarray:
        widening = np.zeros_like(parameters)
        self.split(widening)[0][:, self.space.sizes] = _WIDENING
        margin = 0.0 if len(self._fit.mixture.cover) else widening
        for _ in range(2000):
            if np.isfinite(self.scores(parameters - margin, self.observed)).all():
                return parameters
            parameters = parameters + widening
        raise ValueError("The rows are too far from the fitted density; refit the estimator.")

    def _laplace_spread(self, some: Observations) -> np.ndarray:
        """Return a square root of the posterior's covariance, from the rows' scores at `start`."""
        theta, logits = self.split(self.start)
        unit = self.joined(self.space.natural_units(theta), np.ones_like(logits))
        here, moved = self.scores(self.start, some), self.start + np.diag(_STEP * unit)
        slopes = np.array([self.scores(one, some) - here for one in moved]) / _STEP
        slopes[~np.isfinite(slopes)] = 0.0
        information = slopes @ slopes.T * (len(self.observed) / len(some))
        information += np.diag((unit / self.prior[1]) ** 2 + 1e-10 * information.diagonal())
        root = solve_triangular(np.linalg.cholesky(information), np.eye(len(unit)), lower=True)
        return unit[:, None] * root.T

    def _shrunk(self, spread: np.ndarray, some: Observations) -> np.ndarray:
        """Shrink `spread` until a sampler's jitter stays near the fit, with every row covered.

        The scores miss curvature that few rows feel, such as an edge that none has reached.
        """

        def total(step: np.ndarray, rows: Observations) -> float:
            return self.scores(self.start + step, rows).mean() * len(self.observed)

        least = total(0.0 * self.start, some) - _GREATEST_DROP
        for step in spread.T:
            for _ in range(_HALVINGS):
                if (total(step, some) + total(-step, some)) / 2.0 > least:
                    break
                step /= 2.0
        jitters = np.random.default_rng(0).uniform(-1.0, 1.0, (_TRIAL_JITTERS, len(spread)))
        for _ in range(_HALVINGS):
            if all(total(spread @ jitter, self.observed) > -np.inf for jitter in jitters):
                break
            spread /= 2.0
        return spread

    def model(self) -> pm.Model:
        """Return the model, whose variable is the offset from `start` in posterior units.

        So every sampler begins at the fit, its jitter is small, and the mass matrix starts right.
        """
        space, mixture, ((k, p), logits_shape) = self.space, self._fit.mixture, self._shapes
        start, mean, std, spread, floors, anchors, bounds = map(
            as_data,
            (self.start, *self.prior, self._spread, space.floors, space.anchors, space.bounds),
        )
        space = replace(
            space, floors=pt.specify_shape(floors, space.d), anchors=anchors, bounds=bounds
        )
        cover = Mixture(*map(as_data, vars(mixture.cover.standardised(*self._units)).values()))
        copies = (list(map(as_data, x)) for x in (mixture.copy_widths, mixture.copy_shares))
        with pm.Model(model=None, check_bounds=False) as model:
            parameters = start + (spread * pm.Flat(OFFSET, shape=self.start.size)).sum(axis=1)
            pm.Potential("prior", -0.5 * pt.sqr((parameters - mean) / std).sum())
            theta = parameters[: k * p] if self.density.outcome.atoms else parameters
            fitted = Mixture(*space.unpack(theta.reshape((-1, p)), pt))
            flat = CoveredMixture(fitted, cover, as_data(mixture.fitted_share), *copies).flat(pt)
            ends = bounds[0], bounds[1]
            member = MemberGraph.symbolic(space.kernel, flat, ends, self._scales, space.conditional)
            logits = parameters[k * p :].reshape(logits_shape)
            pm.Potential("likelihood", log_likelihood(self.density, member, logits, self.observed))
        return model
