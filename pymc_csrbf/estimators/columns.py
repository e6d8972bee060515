"""Fitting columns of every kind, round `fit_table`, which takes numeric features.

Atoms are a classifier times the density of the other rows, and categories become their effects.
What is unknown, a hole or whether a row is an atom, is estimated from rough fits by EM.
"""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pymc_csrbf.estimators.atoms import Atoms
from pymc_csrbf.estimators.completion import Completer
from pymc_csrbf.estimators.effects import fit_effects
from pymc_csrbf.estimators.fit import Fit, fit_table
from pymc_csrbf.estimators.records import Records
from pymc_csrbf.estimators.summary import counted
from pymc_csrbf.stats import (
    FittedConditional,
    FittedJoint,
    FittedUnivariate,
    Inputs,
    Outcome,
)
from pymc_csrbf.tables import Column, Table

#: The most components in each rough fit, before the real one.
_ROUNDS = eval(os.environ.get("ROUNDS", "(2, 4)"))
COPIES = int(os.environ.get("COPIES", 1))


def fit_columns(
    table: Table, settings: Mapping[str, Any], rng: np.random.Generator, named: bool
) -> tuple[Any, Fit]:
    """Return a table's density and its mixture's fit. `named` tells whether it was a frame."""
    *given, last = table.kinds
    if table.y is None and given:
        fit = fit_table(table, settings, rng)
        return fit.members[0].density if _is_one_mixture(fit) else FittedJoint(fit.members), fit
    outcome, inputs = Outcome(last.bounds, last.step, last.origin), Inputs(given, named)
    marginalizes = settings["missing"] == "marginalize"
    if last.atoms or marginalizes or not inputs.is_plain:
        fit, outcome, inputs = _fit_in_parts(counted(table), outcome, inputs, settings, rng)
    else:
        fit = fit_table(table, settings, rng)
    if not (_is_one_mixture(fit) and outcome.is_continuous and inputs.is_plain):
        return _fitted(fit, outcome, inputs), fit
    density = fit.members[0].density
    if given and named:
        density.given_names = tuple(column.name for column in given)
    return density, fit


def _is_one_mixture(fit: Fit) -> bool:
    return len(fit.members) == 1 and all(warp.is_identity for warp in fit.members[0].warps)


def _fitted(fit: Fit, outcome: Outcome, inputs: Inputs | None) -> Any:
    if len(fit.members[0].warps) == 1:
        return FittedUnivariate(fit.members, outcome)
    return FittedConditional(fit.members, outcome, inputs)


def _fit_in_parts(
    table: Table,
    outcome: Outcome,
    inputs: Inputs,
    settings: Mapping[str, Any],
    rng: np.random.Generator,
) -> tuple[Fit, Outcome, Inputs]:
    everything, last = Records.of(table), table.kinds[-1]
    atoms = Atoms(everything, list(table.kinds)) if last.atoms else None
    kept = np.flatnonzero(atoms.rest) if atoms else np.arange(len(everything.y))

    def others() -> Records:
        return everything._replace(weights=everything.weights * (atoms.rest if atoms else 1.0))

    def fit_atoms(fit: Fit, curved: bool) -> tuple:
        assert atoms is not None
        rows, at = everything.take(atoms.doubtful), _fitted(fit, outcome, inputs)
        if not len(rows.y):
            return atoms.fit(np.empty(0), curved)
        at = at.at_rows(rows.X) if inputs.columns else at
        return atoms.fit(at.log_probability(rows.y, rows.codes), curved)

    rows, completer = others().take(kept), None
    effects = fit_effects(rows, inputs.counts, rng)
    if inputs.columns and settings["missing"] == "marginalize":
        completer = Completer(rows, inputs.columns, effects.table, rng)
    inputs = Inputs(inputs.columns, inputs.named, effects.table, completer and completer.copula)
    has_holes = np.isnan(rows.X).any()
    is_known = not has_holes and not (atoms and len(atoms.doubtful))
    fit: Any = None
    for most in (*(() if is_known else _ROUNDS), None):
        rows = others().take(kept)
        X, owner = rows.X, np.arange(len(kept))
        if completer and has_holes:
            density = fit and _fitted(fit, outcome, None)
            X, owner = completer.draw(rows, inputs, density, 1 if most else COPIES, rng)
        features = inputs.features(X).copy()
        features[:, inputs.counts.count(0) :] += effects.corrections[owner]
        rows = rows._replace(weights=rows.weights / np.bincount(owner)).take(owner)
        numeric = _numeric_table(rows._replace(X=features), last)
        if most is None:
            fit = fit_table(numeric, settings, rng, is_counted=True)
        else:
            fit = _rough_fit(numeric, settings, most, rng)
            if atoms and len(atoms.doubtful):
                fit_atoms(fit, curved=False)
    n_parameters = fit.n_parameters + effects.n_parameters
    if atoms:
        model, freedom = fit_atoms(fit, curved=True)
        outcome = replace(outcome, atoms=last.atoms, atom_model=model)
        n_parameters += freedom
    return fit._replace(n_parameters=n_parameters), outcome, inputs


def _rough_fit(
    table: Table, settings: Mapping[str, Any], most: int, rng: np.random.Generator
) -> Fit:
    rough = {"ensemble": False, "n_init": 1, "verbose": 0, "cover": True, "n_components": "auto"}
    rough |= {"max_components": most, "kernel": "C2"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return fit_table(table, {**settings, **rough}, rng, is_counted=True)


def _numeric_table(rows: Records, last: Column) -> Table:
    """Return rows of features as `fit_table` takes them."""
    if (is_constant := np.ptp(rows.X, axis=0) == 0).any():
        # An input may vary only among the atoms. The same rows on either side say it has no effect.
        n, reach = len(rows.y), is_constant * (np.abs(rows.X[0]) + 1.0)
        rows = rows._replace(weights=rows.weights / 2).take(np.arange(2 * n) % n)
        rows = rows._replace(X=rows.X + np.repeat([-reach, reach], n, axis=0))
    kinds = *map(Column, range(rows.X.shape[1])), replace(last, atoms=())
    X, y = (rows.X, rows.y) if rows.X.shape[1] else (rows.y[:, None], None)
    codes = rows.codes.astype(np.int8) if rows.codes.any() else None
    return Table(X, y, rows.weights, [kind.label for kind in kinds], kinds, codes)
