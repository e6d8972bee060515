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
        narrow = replace(table, X=table.X[:, used], kinds=kinds, labels=[x.label for x in kinds])
        density, fit = _fit_used(narrow, settings, rng, named)
        inputs = Inputs(**density.inputs.parameters | {"columns": table.kinds[:p]})
        model = density.outcome.atom_model
        outcome = replace(density.outcome, atom_model=model and model.widened(used, p))
        density = assemble(fit.members, outcome, inputs)
    if density.is_joint or table.kinds[-1].dtype:
        density.modelled = Inputs(table.kinds[p:], named)
    return density, fit


def _fit_used(
    table: Table, settings: Mapping[str, Any], rng: np.random.Generator, named: bool
) -> tuple[Any, Fit]:
    *given, last = table.kinds
    require_room_for_censored(table, last.bounds)
    table, outcome = counted(table), Outcome(last.bounds, last.step, last.origin)
    is_joint, inputs = (
        bool(given) and table.y is None,
        Inputs(() if table.y is None else given, named),
    )
    marginalizes = settings["missing"] == "marginalize"
    if is_joint or not (last.atoms or marginalizes or not inputs.is_plain):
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
    fit = fit_mixtures(encoder.final_table(settings["cover"]), outcome, settings, rng)
    outcome, n_parameters = encoder.finish(fit.members)
    fit = fit._replace(n_parameters=fit.n_parameters + n_parameters)
    return assemble(fit.members, outcome, encoder.inputs), fit


def require_room_for_censored(table: Table, bounds: tuple[float, float]) -> None:
    """Refuse a value that is censored towards the bound it lies on, which no density allows."""
    column, codes = table.kinds[-1], table.censoring
    if codes is None or column.step is not None:
        return
    for code, bound in zip((-1, 1), bounds, strict=True):
        column.refuse(
            (codes == code) & (table.columns[-1] == bound) & (bound not in column.atoms),
            f"is censored at its bound, {bound:g}, in {{}}, and there is no probability beyond it. "
            "Leave that bound out if the true values can pass it; otherwise pass "
            f"atoms=[{bound:g}].",
            None if table.weights is None else table.weights > 0,
        )
