"""The posterior around an estimator's fit: where NUTS starts, and the PyMC model that it runs."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import solve_triangular

from pymc_csrbf.bayes.anatomy import dissect
from pymc_csrbf.bayes.draws import Draws, Units
from pymc_csrbf.bayes.observations import Observations, RememberingInputs
from pymc_csrbf.bayes.rows import Covered, as_data
from pymc_csrbf.bayes.setting import Setting
from pymc_csrbf.bayes.space import Space
from pymc_csrbf.fitting import Mixture
from pymc_csrbf.stats import members_of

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


def _atom_prior(setting: Setting) -> np.ndarray:
    """Return the standard deviations (1 + F, A) of centred Normal priors on the atoms' logits."""
    logits, model = setting.atom_logits, setting.outcome.atom_model
    if model is None:
        return logits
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
        setting = Setting.of(estimator.density_, members_of(estimator.density_)[0])
        if setting.inputs is not None:
            setting = replace(setting, inputs=RememberingInputs(**setting.inputs.parameters))
        self.setting, self.observed, self.anatomy = setting, observed, dissect(estimator)
        conditional, kernel = setting.conditional, setting.kernel
        shift, scale = (np.roll(x, -int(conditional)) for x in (estimator.shift_, estimator.scale_))
        self.units = Units(shift, scale, conditional, kernel)
        fit = Mixture(*self.units.standardise(self.anatomy.fitted))
        steps = np.array(list(map(_recording_step, setting.features(observed.rows)[0].T))) / scale
        bounds = (np.array(setting.domain) - shift[-1]) / scale[-1]
        self.space = Space.around(fit, conditional, steps, bounds, kernel)
        theta, logits = self.space.pack(fit), setting.atom_logits
        self._shapes = theta.shape, logits.shape
        self.start = self._covering(self.joined(theta, logits))
        mean, std = self.space.prior(self.split(self.start)[0])
        self.prior = np.array(
            [self.joined(mean, 0 * logits), self.joined(std, _atom_prior(setting))]
        )
        some = observed[:: -(-len(observed) // _ROWS_FOR_SHAPE)]
        self._spread = self._tamed(self._laplace_spread(some), some)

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
        (theta, logits), (_, layers, cover, share) = self.split(parameters), self.anatomy
        fitted = self.units.restore(*self.space.unpack(theta))
        return Draws(fitted, cover, self.setting, share, layers, logits)

    def parameters(self, offsets: np.ndarray) -> np.ndarray:
        """Return the parameters at values of the model's variable."""
        return self.start + offsets @ self._spread.T

    def scores(self, parameters: np.ndarray, observed: Observations) -> np.ndarray:
        """Return each row's score (n,)."""
        return observed.scores(self.draws(parameters[None, None]).density((0, 0)))

    def _covering(self, parameters: np.ndarray) -> np.ndarray:
        widening = np.zeros_like(parameters)
        self.split(widening)[0][:, self.space.sizes] = _WIDENING
        margin = 0.0 if len(self.anatomy.cover.w) else widening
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

    def _tamed(self, spread: np.ndarray, some: Observations) -> np.ndarray:
        """Shrink `spread` until a sampler's jitter stays near the fit, with every row covered.

        The scores miss curvature that few rows feel, such as an edge that none has reached.
        """

        def log_likelihood(step: np.ndarray, rows: Observations) -> float:
            return self.scores(self.start + step, rows).mean() * len(self.observed)

        least = log_likelihood(0.0 * self.start, some) - _GREATEST_DROP
        for step in spread.T:
            for _ in range(_HALVINGS):
                if (log_likelihood(step, some) + log_likelihood(-step, some)) / 2.0 > least:
                    break
                step /= 2.0
        jitters = np.random.default_rng(0).uniform(-1.0, 1.0, (_TRIAL_JITTERS, len(spread)))
        for _ in range(_HALVINGS):
            if all(log_likelihood(spread @ jitter, self.observed) > -np.inf for jitter in jitters):
                break
            spread /= 2.0
        return spread

    def model(self) -> pm.Model:
        """Return the model, whose variable is the offset from `start` in posterior units.

        So every sampler begins at the fit, its jitter is small, and the mass matrix starts right.
        """
        space, (_, layers, cover, share) = self.space, self.anatomy
        (k, p), logits_shape = self._shapes
        covered = Covered(space.d, space.conditional, space.kernel)
        covered.surround(space.bounds, Mixture(*self.units.standardise(cover)), share)
        start, mean, std, spread, floors, anchors, widths, shares = map(
            as_data, (self.start, *self.prior, self._spread, space.floors, space.anchors, *layers)
        )
        floors = pt.specify_shape(floors, space.d)
        symbolic = replace(space, floors=floors, anchors=anchors, bounds=covered.bounds)
        with pm.Model(model=None, check_bounds=False) as model:
            parameters = start + (spread * pm.Flat(OFFSET, shape=self.start.size)).sum(axis=1)
            pm.Potential("prior", -0.5 * pt.sqr((parameters - mean) / std).sum())
            theta = parameters[: k * p] if self.setting.outcome.atoms else parameters
            w, centers, whitening = symbolic.unpack(theta.reshape((-1, p)), pt)
            components = covered.components(
                (shares[:, None] * w).ravel(),
                (pt.ones_like(widths)[:, None, None] * centers).reshape((-1, space.d)),
                (whitening / widths[:, None, None, None]).reshape((-1, space.d, space.d)),
            )
            logits = parameters[k * p :].reshape(logits_shape)
            total = self.observed.log_likelihood(
                self.setting, self.units, covered, components, logits
            )
            pm.Potential("likelihood", total)
        return model
