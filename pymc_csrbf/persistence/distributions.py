"""The schema of a frozen distribution."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from pymc_csrbf.kernel import Kernel
from pymc_csrbf.persistence.columns import read_column, write_column
from pymc_csrbf.stats import (
    Conditional,
    FittedConditional,
    FittedJoint,
    FittedUnivariate,
    Inputs,
    Joint,
    Member,
    Outcome,
    Softmax,
    Structure,
    Univariate,
    Warp,
    Warped,
)

_PLAIN: dict[str, type] = {kind.__name__: kind for kind in (Univariate, Conditional, Joint)}
_FITTED: dict[type, type] = {
    Univariate: FittedUnivariate,
    Conditional: FittedConditional,
    Joint: FittedJoint,
}
FAMILIES: dict[str, type] = _PLAIN | {kind.__name__: kind for kind in _FITTED.values()}


def write_distribution(distribution: Any) -> dict[str, Any]:
    """Return the kind of a distribution or a `Softmax`, and what rebuilds it."""
    entry: dict[str, Any] = {"kind": type(distribution).__name__}
    if isinstance(distribution, Softmax):
        return entry | {"parameters": _write_numbers(distribution.parameters)}
    if distribution.is_plain:
        entry["parameters"] = _write_numbers(distribution.parameters)
        entry["structure"] = asdict(distribution.structure)
    else:
        entry["members"] = [_write_member(member) for member in distribution.members]
        if not distribution.is_joint:
            entry["outcome"] = _write_outcome(distribution.outcome)
    if distribution.is_conditional:
        entry["inputs"] = _write_inputs(distribution.inputs)
    if distribution.modelled.columns:
        entry["modelled"] = _write_inputs(distribution.modelled)
    return entry | ({"gated": True} if distribution.gated else {})


def read_distribution(entry: dict[str, Any]) -> Any:
    """Undo `write_distribution`; the constructors check the parameters."""
    if entry["kind"] == "Softmax":
        return Softmax(**entry["parameters"])
    is_plain = entry["kind"] in _PLAIN or entry["kind"] not in FAMILIES
    distribution = _read_plain(entry) if is_plain else _read_fitted(entry)
    if "modelled" in entry:
        modelled = _read_inputs(entry["modelled"])
        count = len(distribution.columns) - len(distribution.inputs.given)
        if not modelled.is_plain or len(modelled.columns) != count:
            raise ValueError(f'"modelled" must describe {count} numeric column(s)')
        distribution.modelled = modelled
    return distribution


def _read_fitted(entry: dict[str, Any]) -> Any:
    parts: dict[str, Any] = {"members": [_read_member(member) for member in entry["members"]]}
    for name, read in (("outcome", _read_outcome), ("inputs", _read_inputs), ("gated", bool)):
        if name in entry:
            parts[name] = read(entry[name])
    return FAMILIES[entry["kind"]](**parts)


def write_warped(distribution: Warped) -> dict[str, Any]:
    """Return the keywords of a `Warped`, with its atoms as pairs of a value and a probability."""
    parameters = distribution.parameters
    if "atoms" in parameters:
        parameters["atoms"] = list(map(list, parameters["atoms"].items()))
    return {"kind": "Warped", "parameters": _write_numbers(parameters)}


def read_warped(entry: dict[str, Any]) -> Warped:
    """Undo `write_warped`."""
    parameters = _read_keywords(entry)
    return Warped(atoms=dict(parameters.pop("atoms", ())), **parameters)


def require_family(distribution: Any, family: type, d: int, owner: str) -> None:
    """Refuse a distribution that does not suit the object in whose entry it stands.

    A plain `family` stands for its fitted twin too. `d` counts the columns that users see.
    """
    is_suited = isinstance(distribution, family | _FITTED[family])
    if not is_suited or len(distribution.columns) != d:
        raise ValueError(f"{owner} needs a {family.__name__} with {d} coordinate(s)")


def _write_numbers(parameters: dict[str, Any]) -> dict[str, Any]:
    """Return keywords as numbers, text and nested lists."""

    def write(value: Any) -> Any:
        if isinstance(value, Kernel):
            return {"name": value.name, "power": value.power, "factor": list(value.factor)}
        return list(map(write, value)) if isinstance(value, list) else np.asarray(value).tolist()

    return {key: write(value) for key, value in parameters.items()}


def _read_keywords(entry: dict[str, Any]) -> dict[str, Any]:
    parameters = dict(entry["parameters"])
    if isinstance(kernel := parameters.get("kernel"), dict):
        parameters["kernel"] = _read_kernel(kernel)
    return parameters


def _read_plain(entry: dict[str, Any]) -> Any:
    if entry["kind"] not in _PLAIN:
        raise ValueError(f"unknown kind {entry['kind']!r}")
    distribution = _PLAIN[entry["kind"]](**_read_keywords(entry))
    if "structure" in entry:
        structure = Structure(**entry["structure"] | {"sizes": tuple(entry["structure"]["sizes"])})
        count, sizes = len(distribution.center), structure.sizes
        if structure.n_fitted * structure.n_copies + structure.n_cover != count or not (
            0 <= structure.best < len(sizes) and min(sizes) > 0 and structure.n_cover >= 0
        ):
            raise ValueError(f'"structure" does not describe {count} components')
        distribution.structure = structure
    if "inputs" in entry:
        inputs = _read_inputs(entry["inputs"])
        require_family(distribution, Conditional, 1 + inputs.n_features, '"inputs"')
        distribution.inputs = inputs
    return distribution


def _read_kernel(entry: dict[str, Any]) -> Kernel:
    """Return a kernel that is not a built-in one."""
    power, factor = int(entry["power"]), tuple(map(int, entry["factor"]))
    # Its constants are found in exact arithmetic, which a huge degree would never finish.
    if power + len(factor) > 64:
        raise ValueError("a kernel's degree is past 63")
    return Kernel(str(entry["name"]), power, factor)


def _write_member(member: Member) -> dict[str, Any]:
    warps = [
        {key: value for key, value in warp.parameters.items() if math.isfinite(value)}
        for warp in member.warps
    ]
    density = write_distribution(member.density)
    density.pop("inputs", None)
    return {"weight": member.weight, "warps": warps, "density": density}


def _read_member(entry: dict[str, Any]) -> Member:
    warps = tuple(Warp(**warp) for warp in entry["warps"])
    return Member(entry["weight"], _read_plain(entry["density"]), warps)


def _write_outcome(outcome: Outcome) -> dict[str, Any]:
    entry: dict[str, Any] = {"bounds": [x if math.isfinite(x) else None for x in outcome.bounds]}
    if outcome.step is not None:
        entry |= {"step": outcome.step, "origin": outcome.origin}
    if outcome.atom_model is not None:
        model = _write_numbers(outcome.atom_model.parameters)
        entry |= {"atoms": list(outcome.atoms), "atom_model": model}
    if outcome.atoms_see_completions:
        entry["atoms_see_completions"] = True
    return entry


def _read_outcome(entry: dict[str, Any]) -> Outcome:
    if "atom_model" in entry:
        entry = entry | {"atom_model": Softmax(**entry["atom_model"])}
    return Outcome(**entry)


def _write_inputs(inputs: Inputs) -> dict[str, Any]:
    entry = {
        "columns": [write_column(column) for column in inputs.columns],
        "named": inputs.named,
        "effects": inputs.effects.tolist(),
    }
    for name, part in (("copula", inputs.copula), ("index", inputs.index)):
        entry |= {} if part is None else {name: _write_numbers(part.parameters)}
    return entry


def _read_inputs(entry: dict[str, Any]) -> Inputs:
    columns: Any = [read_column(column) for column in entry["columns"]]
    return Inputs(**entry | {"columns": columns})
