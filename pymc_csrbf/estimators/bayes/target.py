"""The posterior around an estimator's fit: where NUTS starts, and the PyMC model that it runs."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import floatX
from scipy.linalg import solve_triangular

from pymc_csrbf.estimators.bayes.anatomy import dissect
from pymc_csrbf.estimators.bayes.draws import Draws, Units
from pymc_csrbf.estimators.bayes.rows import CoveredRows
from pymc_csrbf.estimators.bayes.space import Space
from pymc_csrbf.estimators.mixture import Mixture
from pymc_csrbf.stats import Conditional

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


def _recording_step(column: np.ndarray) -> float:
    gaps = np.diff(np.unique(column))
    return float(np.median(gaps)) if len(gaps) else np.inf


def evaluate(density: Any, rows: np.ndarray) -> tuple[Any, np.ndarray]:
    """Return the distribution of the rows' values, and those; a target is the last column."""
    if isinstance(density, Conditional):
        return density.at(rows[:, :-1]), rows[:, -1]
    return density, rows[:, 0] if rows.shape[1] == 1 else rows


class Target:
    """The posterior of an estimator's components, given `rows` (n, d) with any target last.

    Attributes
    ----------
    start : (K, p) ndarray
        The fit's parameters, widened if they leave a row uncovered.
    """

    def __init__(self, estimator: Any, rows: np.ndarray) -> None:
        density, self.rows = estimator.density_, rows
        conditional = isinstance(density, Conditional)
        shift, scale = (np.roll(x, -int(conditional)) for x in (estimator.shift_, estimator.scale_))
        self.units = Units(shift, scale, conditional)
        self.bounds = getattr(density, "lower", -np.inf), getattr(density, "upper", np.inf)
        fitted, self.layers, self.cover, covariance_type = dissect(estimator)
        fit = Mixture(*self.units.standardise(fitted))
        steps = np.array([_recording_step(column) for column in rows.T]) / scale
        bounds = (np.array(self.bounds) - shift[-1]) / scale[-1]
        self.space = Space.around(fit, covariance_type, conditional, steps, bounds)
        self.start = self._covering(self.space.pack(fit))
        self.prior = self.space.prior(self.start)
        some = rows[:: -(-len(rows) // _ROWS_FOR_SHAPE)]
        self._spread = self._tamed(self._laplace_spread(some), some)

    def draws(self, theta: np.ndarray) -> Draws:
        """Return parameters (chain, draw, K, p) as components in the data's units."""
        fitted = self.units.restore(*self.space.unpack(theta))
        return Draws(fitted, self.cover, self.bounds, self.units.conditional, self.layers)

    def parameters(self, offsets: np.ndarray) -> np.ndarray:
        """Return the parameters (..., K, p) at values of the model's variable (..., K p)."""
        return self.start + (offsets @ self._spread.T).reshape(
            *offsets.shape[:-1], *self.start.shape
        )

    def _scores(self, theta: np.ndarray, rows: np.ndarray) -> np.ndarray:
        distribution, values = evaluate(self.draws(theta[None, None]).density((0, 0)), rows)
        return distribution.logpdf(values)

    def _covering(self, theta: np.ndarray) -> np.ndarray:
        widening = np.zeros_like(theta)
        widening[:, self.space.sizes] = _WIDENING
        margin = 0.0 if len(self.cover.w) else widening
        for _ in range(2000):
            if np.isfinite(self._scores(theta - margin, self.rows)).all():
                return theta
            theta = theta + widening
        raise ValueError("The rows are too far from the fitted density; refit the estimator.")

    def _laplace_spread(self, rows: np.ndarray) -> np.ndarray:
        """Return a square root of the posterior's covariance, from the rows' scores at `start`."""
        unit = self.space.natural_units(self.start).ravel()
        here = self._scores(self.start, rows)
        moved = self.start + np.diag(_STEP * unit).reshape(-1, *self.start.shape)
        slopes = np.array([self._scores(theta, rows) - here for theta in moved]) / _STEP
        slopes[~np.isfinite(slopes)] = 0.0
        information = slopes @ slopes.T * (len(self.rows) / len(rows))
        information += np.diag((unit / self.prior[1].ravel()) ** 2 + 1e-10 * information.diagonal())
        root = solve_triangular(np.linalg.cholesky(information), np.eye(len(unit)), lower=True)
        return unit[:, None] * root.T

    def _tamed(self, spread: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Shrink `spread` until a sampler's jitter stays near the fit, with every row covered.

        The scores miss curvature that few rows feel, such as an edge that none has reached.
        """

        def log_likelihood(step: np.ndarray, rows: np.ndarray) -> float:
            theta = self.start + step.reshape(self.start.shape)
            return self._scores(theta, rows).mean() * len(self.rows)

        least = log_likelihood(0.0 * self.start, rows) - _GREATEST_DROP
        for step in spread.T:
            for _ in range(_HALVINGS):
                if (log_likelihood(step, rows) + log_likelihood(-step, rows)) / 2.0 > least:
                    break
                step /= 2.0
        jitters = np.random.default_rng(0).uniform(-1.0, 1.0, (_TRIAL_JITTERS, len(spread)))
        for _ in range(_HALVINGS):
            if all(log_likelihood(spread @ jitter, self.rows) > -np.inf for jitter in jitters):
                break
            spread /= 2.0
        return spread

    def model(self) -> pm.Model:
        """Return the model, whose variable is the offset from `start` in posterior units.

        So every sampler begins at the fit, its jitter is small, and the mass matrix starts right.
        """
        space, units = self.space, self.units
        rows, counts = np.unique(self.rows, axis=0, return_counts=True)
        with pm.Model(model=None, check_bounds=False) as model:
            data = CoveredRows(space.d, space.conditional)
            data.set_rows((rows - units.shift) / units.scale, counts)
            data.set_surroundings(space.bounds, Mixture(*units.standardise(self.cover)))
            start, mean, std, spread, floors, anchors, widths, shares = _as_data(
                self.start, *self.prior, self._spread, space.floors, space.anchors, *self.layers
            )
            offset = pm.Flat(OFFSET, shape=self.start.size)
            theta = start + (spread * offset).sum(axis=1).reshape((-1, self.start.shape[1]))
            pm.Potential("prior", -0.5 * pt.sqr((theta - mean) / std).sum())
            floors = pt.specify_shape(floors, space.d)
            symbolic = replace(space, floors=floors, anchors=anchors, bounds=data.bounds)
            w, centers, whitening = symbolic.unpack(theta, pt)
            logp = data.logp(
                (shares[:, None] * w).ravel(),
                (pt.ones_like(widths)[:, None, None] * centers).reshape((-1, space.d)),
                (whitening / widths[:, None, None, None]).reshape((-1, space.d, space.d)),
            )
            pm.Potential("likelihood", (data.weights * logp).sum())
        return model


def _as_data(*arrays: np.ndarray) -> list[Any]:
    """Return arrays as data of the current model, so that no compiled code depends on them."""
    return [
        pm.Data(f"fixed_{i}", floatX(np.ascontiguousarray(array)), shape=(None, *array.shape[1:]))
        for i, array in enumerate(arrays)
    ]
