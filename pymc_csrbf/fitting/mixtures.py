"""The mixtures of a numeric table: their scales and kernel, the search, and the ensemble."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from pymc_csrbf.fitting import ensemble, log_scale
from pymc_csrbf.fitting.lbfgs import Lbfgs, bagging
from pymc_csrbf.fitting.method import Candidate, FittingMethod
from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.fitting.search import search, select, selection_table
from pymc_csrbf.fitting.summary import summarise
from pymc_csrbf.fitting.tails import ParetoTail, warn_of_heavy_tail
from pymc_csrbf.fitting.warping import scales_to_try
from pymc_csrbf.kernel import KERNELS, Kernel, as_kernel
from pymc_csrbf.stats import Member, Outcome, Warp
from pymc_csrbf.tables import Table


class Fit(NamedTuple):
    """What `fit_mixtures` finds. Most fields become the estimator's attributes of the same name."""

    members: list[Member]
    n_components: int
    covariance_type: str
    n_parameters: float
    selection: pd.DataFrame
    shift: np.ndarray
    scale: np.ndarray
    attributes: dict[str, Any]


def fit_mixtures(
    table: Table, outcome: Outcome, settings: Mapping[str, Any], rng: np.random.Generator
) -> Fit:
    """Fit a table of numeric columns, whose weights count rows, by an estimator's `settings`."""
    seed, summary = int(rng.integers(2**63)), summarise(table, outcome, rng)
    is_warped = settings["warp"] == "auto"
    scales = scales_to_try(summary) if is_warped else [(Warp(),) * len(table.labels)]

    def method_for(warps: tuple[Warp, ...], kernel: Kernel) -> FittingMethod:
        problem = Problem.of(summary, warps, settings["cover"], kernel)
        return settings["method"](problem, settings)

    searched: dict[FittingMethod, list[Candidate]] = {}

    def candidates_of(methods: list[FittingMethod]) -> list[Candidate]:
        searched.update({one: search(one, seed) for one in methods if one not in searched})
        return [candidate for one in methods for candidate in searched[one]]

    kernels = (
        [*KERNELS.values()] if settings["kernel"] == "auto" else [as_kernel(settings["kernel"])]
    )
    methods = [method_for(warps, kernels[0]) for warps in scales]
    if len(kernels) > 1:
        # The scales matter far more than the kernel, so they are chosen first.
        first = min(candidates_of(methods), key=methods[0].score).method
        rivals = [first, *(method_for(first.problem.units.warps, one) for one in kernels[1:])]
        best = min(candidates_of(rivals), key=first.score).method
        if best is not first:
            others = [one for one in methods if one is not first and settings["ensemble"]]
            methods = [
                best,
                *(method_for(one.problem.units.warps, best.problem.kernel) for one in others),
            ]

    if settings["ensemble"] and bagging.applies(methods[0]):
        candidates, weights = bagging.bagged(cast(list[Lbfgs], methods), table.pieces, seed)
        if not is_warped:
            warn_of_heavy_tail(summary, candidates[0], table.labels[-1])
        selected = int(np.argmin([one.method.score(one) for one in candidates]))
        return _assembled(candidates, weights, selected, merged=not is_warped)
    candidates = candidates_of(methods)
    if not settings["ensemble"]:
        leader = min(candidates, key=methods[0].score)
        candidates += candidates_of(leader.method.rivals(leader))
    selected = select(candidates, table.pieces)
    may_extend = is_warped and settings["cover"] and len(table.labels) == 1
    tail = ParetoTail.of(summary) if may_extend else None
    if tail and not settings["ensemble"]:
        # A component that the bulk needs may reach too far for any shares to mend.
        scores = [one.method.score(one) + tail.extended(one)[1] for one in candidates]
        selected = int(np.argmin(scores))
    if not is_warped and (summary.conditional or len(table.labels) == 1):
        warn_of_heavy_tail(summary, candidates[selected], table.labels[-1])
    weights = np.eye(len(candidates))[selected]
    if settings["ensemble"]:
        weights = ensemble.member_weights(candidates)
        if not is_warped and log_scale.applies(methods[0]):
            member = log_scale.fit_member(methods[0], seed)
            weights = ensemble.with_rival(candidates, weights, member)
            candidates.append(member)
    merged = not (is_warped and summary.conditional)
    return _assembled(candidates, weights, selected, merged, tail)


def _assembled(
    candidates: list[Candidate],
    weights: np.ndarray,
    selected: int,
    merged: bool,
    tail: ParetoTail | None = None,
) -> Fit:
    """Return the weighted candidates as a `Fit`; if `merged`, one member for each scale.

    The members follow any `tail`.
    """
    groups: dict[Any, list[int]] = {}
    for j in np.flatnonzero(weights).tolist():
        groups.setdefault(candidates[j].method if merged else j, []).append(j)
    ranked = sorted(
        groups.values(), key=lambda own: min(candidates[j].method.score(candidates[j]) for j in own)
    )
    shares = np.array([weights[own].sum() for own in ranked])
    fits = [
        ensemble.average([candidates[j] for j in own], weights[own] / share)
        for own, share in zip(ranked, shares, strict=True)
    ]
    if tail:
        fits = [tail.extended(fit)[0] for fit in fits]
    problem, members = fits[0].method.problem, []
    for share, fit in zip(shares / shares.sum(), fits, strict=True):
        plain = fit.method.problem.frozen(fit.mixture)
        plain.structure = fit.structure
        members.append(Member.with_target_last(float(share), plain, fit.method.problem.units.warps))
    return Fit(
        members,
        fits[0].n_components,
        fits[0].covariance_type,
        float(shares @ [fit.n_parameters for fit in fits]),
        selection_table(candidates, selected, weights),
        np.roll(problem.units.shift, problem.conditional),
        np.roll(problem.units.scale, problem.conditional),
        candidates[selected].method.attributes(candidates[selected]),
    )
