"""From a table to its distribution: encode the rows, fit the mixtures, and assemble the tree."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_csrbf._messages import collected
from pymc_csrbf.fitting.encoding import Encoder
from pymc_csrbf.fitting.mixtures import Fit, fit_mixtures
from pymc_csrbf.fitting.summary import counted
from pymc_csrbf.stats import Inputs, Outcome, assemble
from pymc_csrbf.tables import Table

#: An ensemble of a table with more features than these allow sees the others through an index.
_ROWS_A_FEATURE, _MOST_FEATURES = 40, 12
#: The most components in each rough fit. The next follows only if even BIC wants them all.
_ROUGH_SIZES = 4, 10
#: AIC, since holes that are drawn from too simple a fit would make the real one as simple.
_ROUGH_SETTINGS = {"criterion": "aic", "n_components": "auto", "kernel": "C2", "warp": None}
_ROUGH_SETTINGS |= {"ensemble": False, "n_init": 1, "verbose": 0, "cover": True}  # type: ignore[dict-item]


def fit_table(
    table: Table, settings: Mapping[str, Any], rng: np.random.Generator, named: bool
) -> tuple[Any, Fit]:
    """Return a table's distribution and its mixtures' fit. `named` tells whether it was a frame."""
    p = 0 if table.y is None else len(table.kinds) - 1
    used = [j for j, kind in enumerate(table.kinds[:p]) if not kind.is_ignored]
    if len(used) == p:
        density, fit = _fit_used(table, settings, rng, named)
    else:
        kinds = [*(table.kinds[j] for j in used), table.kinds[-1]]
        labels = [kind.label for kind in kinds]
        narrow = table.changed(
            lambda own: replace(own, X=own.X[:, used], kinds=kinds, labels=labels)
        )
        density, fit = _fit_used(narrow, settings, rng, named)
        inputs = Inputs(**density.inputs.parameters | {"columns": table.kinds[:p]})
        model = density.outcome.atom_model
        outcome = replace(density.outcome, atom_model=model and model.widened(used, p))
        density = assemble(fit.members, outcome, inputs)
    if density.is_joint or table.kinds[-1].dtype:
        density.modelled = Inputs(table.kinds[p:], named)
    return density, fit


def _inputs_to_keep(table: Table, settings: Mapping[str, Any], is_plain: bool) -> int | None:
    """Return how many features a conditional may have beside an index; None for all, and none."""
    # Without `warp`, plain inputs give one plain mixture, which has no place for an index.
    if not settings["ensemble"] or (is_plain and settings["warp"] is None) or table.y is None:
        return 0 if settings["has_exposure"] else None
    n = len(table.X) if table.weights is None else table.weights.sum()
    return int(np.clip(n / _ROWS_A_FEATURE, 1, _MOST_FEATURES))


def _fit_used(
    table: Table, settings: Mapping[str, Any], rng: np.random.Generator, named: bool
) -> tuple[Any, Fit]:
    *given, last = table.kinds
    if table.ends is not None:
        table = table.changed(_at_middles)
    table, outcome = counted(table), Outcome(last.bounds, last.step, last.origin)
    p, is_exposed = len(given), settings["has_exposure"]
    # A total's spread grows with its exposure, which a scale like the log or the root undoes.
    settings = {**settings, "warp": "auto"} if is_exposed else settings
    is_joint, inputs = (
        bool(given) and table.y is None,
        Inputs(() if table.y is None else given, named),
    )
    marginalizes = settings["missing"] == "marginalize"
    is_plain = not (last.atoms or marginalizes or is_exposed) and inputs.is_plain
    n_kept = _inputs_to_keep(table, settings, is_plain)
    if is_joint or (is_plain and (n_kept is None or n_kept >= p)):
        fit = fit_mixtures(table, outcome, settings, rng)
        return assemble(fit.members, outcome, inputs), fit

    # What is unknown, a hole or whether a row is an atom, is estimated from rough fits, as in EM.
    encoder = Encoder(table, outcome, inputs, marginalizes, rng)
    for most in _ROUGH_SIZES if encoder.has_unknowns else ():
        rough = {**settings, **_ROUGH_SETTINGS, "max_components": most}
        with collected():
            fit = fit_mixtures(encoder.rough_table(), outcome, rough, rng)
        encoder.update(fit.members)
        if fit.selection.sort_values("bic")["n_components"].iloc[0] < most:
            break
    fit = fit_mixtures(
        encoder.final_table(settings["cover"], n_kept, is_exposed), outcome, settings, rng
    )
    outcome, n_parameters = encoder.finish(fit.members)
    fit = fit._replace(n_parameters=fit.n_parameters + n_parameters)
    return assemble(fit.members, outcome, encoder.inputs), fit


def _at_middles(table: Table) -> Table:
    """Let the middle of each finite interval stand for its row, when the fit looks for a start."""
    if (ends := table.ends) is None:
        return table
    lower, upper = ends.T.clip(*table.kinds[-1].bounds)
    middles = np.where(np.isfinite(ends).all(axis=1), (lower + upper) / 2, table.columns[-1])
    return replace(table, X=middles[:, None]) if table.y is None else replace(table, y=middles)
