"""The far upper tail of a column, to which the likelihood pays little heed."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import softmax
from scipy.stats import genpareto

from pymc_csrbf._messages import warn
from pymc_csrbf.fitting.method import Candidate
from pymc_csrbf.fitting.summary import Summary, distinct_values
from pymc_csrbf.fitting.warping import scales_to_try
from pymc_csrbf.fitting.weighted import ridge
from pymc_csrbf.kernel import masses_between
from pymc_csrbf.stats import Inputs, Member, Mixture, assemble
from pymc_csrbf.tables import Observations

#: A far tail is this share of the rows, but at least so many.
_TAIL_SHARE, _LEAST_ROWS = 0.005, 5
#: A tail is heavy if its mean lies this many times as far from the median as the last decile.
#: That ratio is 2.3 for a normal distribution, 3.5 for an exponential and 7 for a lognormal.
_HEAVY = 6.0
#: A fit follows a tail if it gets that distance right to within this factor.
_TOLERANCE = 1.25
#: The least Pareto shape of a tail that is extended, which goes on until it holds this many rows.
_LEAST_SHAPE, _LAST_LEVEL = 0.1, 0.01
#: This relative error in the far tail's mean costs a candidate one unit of its criterion.
_MEAN_ERROR = 0.05


class Tail:
    """The far upper tail of a table's last column.

    Attributes
    ----------
    is_heavy : bool
    """

    def __init__(self, observed: Observations) -> None:
        self.is_heavy = False
        values, counts = distinct_values(observed.y, observed.weights)
        above = counts[::-1].cumsum()[::-1] / counts.sum()
        self._share = max(_TAIL_SHARE, _LEAST_ROWS / counts.sum())
        if self._share < 0.05 and observed.is_exact.all() and observed.entry is None:
            self._median, decile = (values[above >= level][-1] for level in (0.5, 0.1))
            parts = -np.diff(np.r_[above, 0.0].clip(max=self._share))
            self._reach = parts @ values / self._share - self._median
            self.is_heavy = self._reach > _HEAVY * (decile - self._median) > 0

    def is_followed_by(self, candidate: Candidate) -> bool:
        """Tell whether the fit of a single column has about the data's mean in the tail."""
        problem = candidate.method.problem
        member = Member(1.0, problem.frozen(candidate.mixture), problem.units.warps)
        density = assemble([member], problem.units.outcome, Inputs(()))
        ratio = (density.shortfall(1.0 - self._share) - self._median) / self._reach
        return 1 / _TOLERANCE < ratio < _TOLERANCE


def _fit_pareto(excesses: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """Return a generalised Pareto shape and scale, by Zhang and Stephens' method (2009)."""
    quartile = excesses[np.searchsorted(counts.cumsum(), counts.sum() / 4)]
    rates = (np.sqrt(40 / (np.arange(40) + 0.5)) - 1) / (3 * quartile) - 1 / excesses[-1]
    shapes = np.log1p(np.outer(rates, excesses)) @ counts / counts.sum()
    rate = rates @ softmax(counts.sum() * (np.log(rates / shapes) - shapes))
    shape = np.log1p(rate * excesses) @ counts / counts.sum()
    return shape, shape / rate


@dataclass(frozen=True)
class ParetoTail:
    """A single column cut into cells: by its rows in the body, and by a Pareto fit beyond.

    Attributes
    ----------
    body, far : ndarray
        The edges between the cells, in the data's units.
    levels : ndarray
        How many rows lie above each of `far`.
    masses : ndarray
        Each cell's probability.
    n : float
        The number of rows.
    """

    body: np.ndarray
    far: np.ndarray
    levels: np.ndarray
    masses: np.ndarray
    n: float

    @classmethod
    def of(cls, summary: Summary) -> "ParetoTail | None":
        """Return the cells of a column whose tail is heavy, and otherwise None."""
        observed = summary.observed
        values, counts = distinct_values(observed.y, observed.weights)
        n, above = counts.sum(), counts[::-1].cumsum()[::-1]
        first = np.count_nonzero(above > min(n / 10, 3 * np.sqrt(n)))
        if not observed.is_exact.all() or observed.entry is not None or len(values) < first + 20:
            return None
        gaps = (values[:-1] + values[1:]) / 2
        shape, scale = _fit_pareto(values[first:] - gaps[first - 1], counts[first:])
        if shape < _LEAST_SHAPE and not Tail(observed).is_heavy:
            return None

        count = 2 * int(np.log(above[first] / _LAST_LEVEL))
        levels = np.geomspace(above[first], _LAST_LEVEL, count)
        far = genpareto.isf(levels / levels[0], np.clip(shape, -0.3, 1.0), gaps[first - 1], scale)
        if far[-1] >= summary.outcome.domain[1]:
            return None
        cuts = np.searchsorted(-above, -np.linspace(n, levels[0], 40)[1:])
        cuts = np.unique(cuts.clip(1, first))[:-1]
        masses = -np.diff(np.r_[n, above[cuts], levels, 0.0]) / n
        return cls(gaps[cuts - 1], far, levels, masses, n)

    def extended(self, candidate: Candidate) -> tuple[Candidate, float]:
        """Extend a candidate's cover along the tail.

        Components end where their rows do, so they cannot say how such a tail goes on. The new
        ones sit at the Pareto quantiles, and all the shares are refitted to the cells' masses.
        Also returns a charge for the error that is left in the mean of the far tail.
        """
        problem, levels, wanted = candidate.method.problem, self.levels, self.masses
        edges = problem.units.scales[-1].forward(np.r_[self.body, self.far])
        centers = edges[len(self.body) + 1 :: 2]
        radii = np.gradient(centers) / np.sqrt(problem.variance) / 2
        rungs = Mixture(levels[1::2] / self.n / 2, centers[:, None], 1 / radii[:, None, None])
        mixture = Mixture.join([candidate.mixture, rungs])

        ends = np.r_[problem.lower, edges, problem.upper]
        line = mixture.centers, mixture.whitening[:, 0]
        cells = np.hstack([masses_between(problem.kernel, *one, *line) for one in pairwise(ends)])
        cells /= cells.sum(axis=1, keepdims=True)
        # A fitted component and its wider copies move as one, as does the old cover. The steps
        # lower Neyman's chi-squared, which, unlike the likelihood, minds too much mass far out.
        structure, w = candidate.structure, mixture.w.copy()
        groups = np.r_[structure.owners, structure.n_fitted + np.arange(len(rungs))] + 1
        for _ in range(200):
            shares = np.bincount(groups, w)
            excess = np.bincount(groups, w * (cells @ (w @ cells / wanted))) / shares
            w *= (np.maximum(shares / excess, 1e-12) / shares)[groups]
        w /= w.sum()
        structure = replace(structure, n_cover=structure.n_cover + len(rungs))
        reach = (self.far - self.far[0]) * (levels <= 2 * max(_TAIL_SHARE * self.n, _LEAST_ROWS))
        ours, theirs = np.array([w @ cells, wanted])[:, -len(levels) :] @ reach
        misfit = (np.log(ours / theirs) / _MEAN_ERROR) ** 2
        return replace(candidate, mixture=replace(mixture, w=w), structure=structure), misfit


def warn_of_heavy_tail(summary: Summary, candidate: Candidate, label: str) -> None:
    """Name `warp` if the fit of a column, or of a target, needed it."""
    if not (tail := Tail(summary.observed)).is_heavy:
        return
    if summary.conditional:
        # A skewed input may explain the tail, so the residuals must have it too.
        problem = candidate.method.problem
        design, y = np.insert(problem.rows[:, :-1], 0, 1.0, axis=1), problem.rows[:, -1:]
        errors = y - design @ ridge(design, y, problem.weights)
        is_needed = Tail(Observations(errors, problem.weights)).is_heavy and not all(
            warps[-1].is_identity for warps in scales_to_try(summary)
        )
    else:
        is_needed = not tail.is_followed_by(candidate)
    if is_needed:
        warn(
            f"{label} has a heavy tail, which a fit on its own scale follows poorly: means, far "
            'quantiles and shortfalls may be far off. Pass warp="auto" (to a network, in '
            "estimator_params)."
        )
