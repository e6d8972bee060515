"""What a fitting method is given: standardised rows, their domain and the cover."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymc_csrbf.estimators.cover import build_cover
from pymc_csrbf.estimators.mixture import Mixture
from pymc_csrbf.estimators.summary import distinct_values, summarise, weight_factor
from pymc_csrbf.kernel.masses import slice_masses
from pymc_csrbf.kernel.point_sums import log_kernel_sum
from pymc_csrbf.kernel.profile import log_volume, variance
from pymc_csrbf.kernel.slice_sums import log_slice_sum
from pymc_csrbf.stats import Conditional, Joint, Univariate
from pymc_csrbf.tables import Table

#: While training and selecting, the standardised density of a row that nothing reaches.
DENSITY_FLOOR = 1e-8
#: For a column's mean and standard deviation, values are pulled in to this many times the
#: distance from its median to its farther outer decile.
_REACH_OF_BULK = 6.0


@dataclass(frozen=True)
class Problem:
    """The training data in standardised units. A conditional's target is the last column.

    Attributes
    ----------
    rows : (m, d) ndarray
        Distinct rows, ``(x - shift) / scale``. See `summary` for large tables.
    weights : (m,) ndarray
        How many rows of the data each stands for.
    lower, upper : float
        The last column's standardised domain.
    conditional : bool
    shift, scale : (d,) ndarray
    steps : (d,) ndarray
        Each column's standardised recording step.
    bulk : (m, d) ndarray
        The rows with far outliers pulled in, for moments and clustering.
    outlying : (m,) ndarray of bool
        The rows that were pulled in.
    cover : Mixture
        The fixed cover, narrowest first; its shares sum to its part of the whole mixture. It is
        empty with ``cover=False``.
    bounds : tuple of float
        The domain in the data's units.
    is_sample : bool
        Whether the rows are only a random sample of the table.
    """

    rows: np.ndarray
    weights: np.ndarray
    lower: float
    upper: float
    conditional: bool
    shift: np.ndarray
    scale: np.ndarray
    steps: np.ndarray
    bulk: np.ndarray
    outlying: np.ndarray
    cover: Mixture
    bounds: tuple[float, float]
    is_sample: bool

    @classmethod
    def build(
        cls, table: Table, bounds: tuple[float, float], cover: bool, rng: np.random.Generator
    ) -> "Problem":
        """Summarise and standardise a checked table."""
        rows, weights, is_sample = summarise(table, rng)
        conditional, described = table.y is not None, []
        for column in rows.T:
            described.append(_describe_column(*distinct_values(column, weights)))
        shift, scale, steps, least, greatest = np.array(described).T
        bulk = (np.clip(rows, least, greatest) - shift) / scale
        rows = (rows - shift) / scale
        lower, upper = ((bound - shift[-1]) / scale[-1] for bound in bounds)
        steps = steps / scale
        wide = build_cover(rows, bulk, weights, steps)
        return cls(
            rows=rows,
            weights=weights,
            lower=lower,
            upper=upper,
            conditional=conditional,
            shift=shift,
            scale=scale,
            steps=steps,
            bulk=bulk,
            outlying=(bulk != rows).any(axis=1),
            cover=wide if cover else wide[:0],
            bounds=bounds,
            is_sample=is_sample,
        )

    @property
    def n(self) -> float:
        """The number of rows, counting weights: the paper's M."""
        return float(self.weights.sum())

    @property
    def d(self) -> int:
        """The number of columns, a target included."""
        return self.rows.shape[1]

    @property
    def density_floor(self) -> float:
        """`DENSITY_FLOOR`, lowered for a joint density, which thins out with every column."""
        return DENSITY_FLOOR * (1.0 if self.conditional else max(0.001 ** (self.d - 1), 1e-290))

    @property
    def least_radii(self) -> np.ndarray:
        """The radii whose standard deviation is half a recording step; 0 for given columns."""
        radii = 0.5 * self.steps / np.sqrt(variance(self.d))
        if self.conditional:
            radii[:-1] = 0.0
        return radii

    @property
    def log_jacobian(self) -> float:
        """What to add to a standardised log-density to get one in the data's units."""
        return -float(np.log(self.scale[-1:] if self.conditional else self.scale).sum())

    def standardised_chunks(self, table: Table) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield every row of the table and its weight, a piece at a time."""
        factor = weight_factor(table)
        for rows, weights in table.chunks():
            counts = np.ones(len(rows)) if weights is None else weights * factor
            yield (rows - self.shift) / self.scale, counts

    def log_masses(self, centers: np.ndarray, whitening: np.ndarray) -> np.ndarray:
        """Return ``log(w / height)`` for each component; shape (K,)."""
        log_determinants = np.log(np.diagonal(whitening, axis1=1, axis2=2)).sum(axis=1)
        if self.d > 1:
            return log_volume(self.d) - log_determinants
        a, b = ((end - centers[:, 0]) * whitening[:, 0, 0] for end in (self.lower, self.upper))
        width = (self.upper - self.lower) * whitening[:, 0, 0]
        mass = slice_masses(a, b, width, np.ones(len(a)))[0]
        return np.log(np.maximum(mass, 1e-300)) - log_determinants

    def heights(self, mixture: Mixture) -> np.ndarray:
        """Return the peak heights that go with a mixture's shares; shape (K,)."""
        return mixture.w * np.exp(-self.log_masses(mixture.centers, mixture.whitening))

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
        return Mixture.join([mixture.scaled(1.0 - self.cover.w.sum()), self.cover])

    def log_normalisers(self, mixture: Mixture) -> np.ndarray:
        """Return the log of a conditional mixture's mass on each row's slice; shape (m,)."""
        heights = self.heights(mixture) / mixture.whitening[:, -1, -1]
        domain = np.array([self.lower]), np.array([self.upper])
        geometry = mixture.centers, mixture.whitening
        return log_slice_sum(self.rows[:, :-1], *domain, heights, *geometry, False)[0]

    def log_densities(self, mixture: Mixture) -> np.ndarray:
        """Return each row's standardised log-density; shape (m,)."""
        geometry = mixture.centers, mixture.whitening
        result = log_kernel_sum(self.rows, self.heights(mixture), *geometry)[0]
        if self.conditional:
            result -= np.where(result > -np.inf, self.log_normalisers(mixture), 0.0)
        return result

    def log_likelihood(self, mixture: Mixture) -> float:
        """Return the rows' log-likelihood in the data's units; uncovered rows get the floor."""
        scores = self.log_densities(mixture)
        scores[scores == -np.inf] = np.log(self.density_floor)
        return float(self.weights @ scores) + self.n * self.log_jacobian

    def frozen(self, mixture: Mixture) -> Univariate | Joint | Conditional:
        """Return a mixture as a distribution in the data's units."""
        center, w = self.shift + self.scale * mixture.centers, mixture.w / mixture.w.sum()
        lower, upper = self.bounds
        if self.d == 1:
            epsilon = mixture.whitening[:, 0, 0] / self.scale[0]
            return Univariate(center[:, 0], epsilon, w=w, lower=lower, upper=upper)
        chol = np.sqrt(variance(self.d)) * np.tril(np.linalg.inv(mixture.whitening.mT).mT)
        joint = Joint(center, chol=self.scale[:, None] * chol, w=w)
        return joint.condition(-1, lower, upper) if self.conditional else joint


def _describe_column(values: np.ndarray, counts: np.ndarray) -> tuple[float, ...]:
    """Return a column's shift, scale and recording step, and the two ends of its bulk."""
    cumulative = np.cumsum(counts)
    # The odd levels keep rounding in the weights from choosing between two values.
    levels = cumulative[-1] * np.array([0.100001, 0.500001, 0.899999])
    low, median, high = values[np.searchsorted(cumulative, levels)]
    reach = _REACH_OF_BULK * max(high - median, median - low) or values[-1] - values[0]
    offsets = np.clip(values - median, -reach, reach) / reach
    mean = counts @ offsets / cumulative[-1]
    scale = reach * np.sqrt(counts @ (offsets - mean) ** 2 / cumulative[-1])
    gaps = np.diff(values)
    # Gaps that are only floating-point noise, as between 0.3 and 0.1 + 0.2, do not count.
    real = gaps > 4 * np.spacing(np.abs(values[1:]))
    gaps = np.sort(gaps[real] if real.any() else gaps)
    # Among tied values, a few that were recorded more finely must not set the step.
    step = gaps[len(gaps) // 4 if counts.max() >= 4 else 0]
    return median + reach * mean, scale, step, median - reach, median + reach
