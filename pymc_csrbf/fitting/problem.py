"""What a fitting method is given: standardised rows, their domain and the cover."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_csrbf.fitting.cover import joint_cover
from pymc_csrbf.fitting.likelihood import Likelihood
from pymc_csrbf.fitting.summary import Summary, distinct_values, summarise
from pymc_csrbf.fitting.units import Units, location_and_scale
from pymc_csrbf.fitting.weighted import fit_gaussian
from pymc_csrbf.kernel import C2, ONE_COPY, Copies, Kernel, masses_between
from pymc_csrbf.stats import (
    Conditional,
    Joint,
    Mixture,
    Outcome,
    Univariate,
    Warp,
    freeze,
    log_jacobian,
)
from pymc_csrbf.tables import Observations, Table

#: While training and selecting, the standardised density of a row that nothing reaches.
DENSITY_FLOOR = 1e-8
#: A target's recording step is coarse from this share of its spread.
_COARSE = 0.1


@dataclass(frozen=True)
class Problem:
    """The training data in standardised units. A conditional's target is the last column.

    Attributes
    ----------
    rows : (m, d) ndarray
        Distinct rows, with a guess in each hole. See `summary` for large tables.
    weights : (m,) ndarray
        How many rows of the data each stands for.
    observed : Observations
        The same rows as the likelihood sees them, with their holes and intervals.
    lower, upper : float
        The last column's standardised domain.
    conditional : bool
    units : Units
    steps : (d,) ndarray
        Each column's standardised recording step.
    bulk : (m, d) ndarray
        The rows with far outliers pulled in, for moments and clustering.
    outlying : (m,) ndarray of bool
        The rows that were pulled in.
    cover : Mixture
        The fixed cover, narrowest first; its shares sum to its part of the whole mixture. It is
        empty with ``cover=False``.
    kernel : Kernel
    log_jacobians : (m,) ndarray
        What to add to each row's standardised score to get one in the data's units.
    n_in_all : float
        The table's number of rows, counting weights, if these are only a sample; otherwise 0.
    coarse_step : float
        A target's recording step in the data's units, if it is coarse, no `step` was given and
        there is a cover; otherwise 0.
    """

    rows: np.ndarray
    weights: np.ndarray
    observed: Observations
    lower: float
    upper: float
    conditional: bool
    units: Units
    steps: np.ndarray
    bulk: np.ndarray
    outlying: np.ndarray
    cover: Mixture
    kernel: Kernel
    log_jacobians: np.ndarray
    n_in_all: float
    coarse_step: float

    @classmethod
    def build(
        cls,
        table: Table,
        bounds: tuple[float, float],
        cover: bool,
        rng: np.random.Generator,
        kernel: Kernel = C2,
    ) -> "Problem":
        """Summarise and standardise a checked table, on its own scales."""
        summary = summarise(table, Outcome(bounds), rng)
        return cls.of(summary, (Warp(),) * len(table.labels), cover, kernel)

    @classmethod
    def of(
        cls, summary: Summary, warps: tuple[Warp, ...], cover: bool, kernel: Kernel
    ) -> "Problem":
        """Put a summary's columns on these scales, and standardise them."""
        values, weights = summary.observed.values, summary.observed.weights
        described = [
            location_and_scale(*distinct_values(column, weights), warp)
            for column, warp in zip(values.T, warps, strict=True)
        ]
        shift, scale, steps, least, greatest = np.array(described).T
        units = Units(warps, shift, scale, summary.outcome)
        observed, limits = (
            units.standardised(summary.observed),
            (np.array([least, greatest]) - shift) / scale,
        )
        rows, bulk = observed.values, observed.values.clip(*limits)
        if (holes := np.isnan(rows)).any():
            bulk = fit_gaussian(bulk, weights, steps=4)[2].clip(*limits)
            rows = np.where(holes, bulk, rows)
        wide = joint_cover(rows, bulk, weights, steps / scale)
        modelled = slice(-1 if summary.conditional else 0, None)
        log_jacobians = (
            log_jacobian(values[:, modelled], units.scales[modelled]) * observed.is_exact
        )
        lower, upper = units.domain
        return cls(
            rows=rows,
            weights=weights,
            observed=observed,
            lower=lower,
            upper=upper,
            conditional=summary.conditional,
            units=units,
            steps=steps / scale,
            bulk=bulk,
            outlying=(bulk != rows).any(axis=1),
            cover=wide if cover else wide[:0],
            kernel=kernel,
            log_jacobians=log_jacobians,
            n_in_all=summary.n_in_all,
            # Without a cover, a fit of the cells could leave a row's own value outside.
            coarse_step=_coarse_step(summary) if cover else 0.0,
        )

    @cached_property
    def n(self) -> float:
        """The number of rows, counting weights: the paper's M."""
        return float(self.weights.sum())

    @property
    def d(self) -> int:
        """The number of columns, a target included."""
        return self.rows.shape[1]

    @property
    def variance(self) -> float:
        """The variance of each coordinate of a component of radius 1."""
        return self.kernel.variance(self.d)

    @property
    def density_floor(self) -> float:
        """`DENSITY_FLOOR`, lowered for a joint density, which thins out with every column."""
        return DENSITY_FLOOR * (1.0 if self.conditional else max(0.001 ** (self.d - 1), 1e-290))

    @property
    def least_radii(self) -> np.ndarray:
        """The radii whose standard deviation is half a recording step; 0 for given columns."""
        radii = 0.5 * self.steps / np.sqrt(self.variance)
        if self.conditional:
            radii[:-1] = 0.0
        if self.units.outcome.grid:
            # A cell's probability is at most 1, so here a narrow component is no spike.
            radii[-1] *= 0.2
        return radii

    @cached_property
    def log_jacobian(self) -> float:
        """The mean of `log_jacobians`."""
        return float(self.weights @ self.log_jacobians) / self.n

    @property
    def divided_domain(self) -> tuple[float, float] | None:
        """The domain, if each row's likelihood is divided by a mass on it."""
        divides = self.conditional or self.observed.entry is not None
        return (self.lower, self.upper) if divides else None

    def likelihood(self) -> Likelihood:
        """Prepare the rows for scoring."""
        return Likelihood(self.kernel, self.observed, self.divided_domain)

    def log_masses(self, centers: np.ndarray, whitening: np.ndarray) -> np.ndarray:
        """Return ``log(w / height)`` for each component; shape (K,)."""
        if self.d > 1:
            diagonals = np.diagonal(whitening, axis1=1, axis2=2)
            return self.kernel.log_volume(self.d) - np.log(diagonals).sum(axis=1)
        line = centers[:, 0], whitening[:, 0, 0]
        return np.log(
            np.maximum(masses_between(self.kernel, self.lower, self.upper, *line), 1e-300)
        )

    def copies(self, mixture: Mixture) -> Copies:
        """Return a mixture as the loops take it, with the peak heights that go with its shares."""
        geometry = mixture.centers, mixture.whitening
        heights = mixture.w * np.exp(-self.log_masses(*geometry))
        return Copies(ONE_COPY, heights[:, None], *map(np.ascontiguousarray, geometry))

    def from_heights(
        self, heights: np.ndarray, centers: np.ndarray, whitening: np.ndarray
    ) -> Mixture:
        """Return the mixture whose peak heights are proportional to `heights` (K,)."""
        with np.errstate(divide="ignore"):
            log_w = np.log(heights) + self.log_masses(centers, whitening)
        w = np.exp(log_w - log_w.max())
        return Mixture(w / w.sum(), centers, whitening)

    def covered(self, mixture: Mixture) -> Mixture:
        """Return a mixture whose shares sum to 1, followed by the cover."""
        return Mixture.join([mixture.reweighted(1.0 - self.cover.w.sum()), self.cover])

    def log_normalisers(self, mixture: Mixture) -> np.ndarray:
        """Return the log of a conditional mixture's mass on each row's slice; shape (m,)."""
        return self.likelihood().logs(self.copies(mixture))[1]

    def scores(self, mixture: Mixture) -> np.ndarray:
        """Return each row's score in the data's units (m,); uncovered rows get the floor."""
        logs = self.likelihood().logs(self.copies(mixture))
        reached = logs[0] > -np.inf
        logs = np.where(reached, logs, 0.0)
        scores = logs[0] - logs[1:].sum(axis=0)
        return np.where(reached, scores, np.log(self.density_floor)) + self.log_jacobians

    def log_likelihood(self, mixture: Mixture) -> float:
        """Return the weighted sum of `scores`."""
        return float(self.weights @ self.scores(mixture))

    def frozen(self, mixture: Mixture) -> Univariate | Joint | Conditional:
        """Return a mixture as a distribution on the columns' scales, no longer standardised."""
        units = self.units
        bounds = units.warps[-1].forward(np.array(units.outcome.domain))
        mixture = mixture.unstandardised(units.shift, units.scale)
        return freeze(mixture, self.kernel, bounds, self.conditional)


def _coarse_step(summary: Summary) -> float:
    if not summary.conditional or summary.outcome.grid:
        return 0.0
    values, counts = distinct_values(summary.observed.y, summary.observed.weights)
    _, scale, step, *_ = location_and_scale(values, counts, Warp())
    return step if step > _COARSE * scale and counts.max() > 1 else 0.0
