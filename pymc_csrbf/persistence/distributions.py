"""The schema of a frozen distribution."""

from typing import Any

import numpy as np

from pymc_csrbf.stats import Conditional, Joint, Univariate

FAMILIES: dict[str, type] = {"Univariate": Univariate, "Conditional": Conditional, "Joint": Joint}


def write_distribution(distribution: Any) -> dict[str, Any]:
    """Return the distribution's kind, and the keywords that rebuild it."""
    parameters = {key: np.asarray(value).tolist() for key, value in distribution.parameters.items()}
    return {"kind": type(distribution).__name__, "parameters": parameters}


def read_distribution(entry: dict[str, Any]) -> Any:
    """Undo `write_distribution`; the constructor checks the parameters."""
    if entry["kind"] not in FAMILIES:
        raise ValueError(f"unknown kind {entry['kind']!r}")
    return FAMILIES[entry["kind"]](**entry["parameters"])


def require_family(distribution: Any, family: type, d: int, owner: str) -> None:
    """Refuse a distribution that does not suit the object in whose entry it stands."""
    size = 1 if isinstance(distribution, Univariate) else distribution.center.shape[1]
    if not isinstance(distribution, family) or size != d:
        raise ValueError(f"{owner} needs a {family.__name__} with {d} coordinate(s)")
