"""The top level of a saved file: its format, its version and the kind of object in it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pymc_csrbf._messages import shorten
from pymc_csrbf._version import __version__
from pymc_csrbf.estimators import StackedDensity
from pymc_csrbf.network import WendlandNetwork
from pymc_csrbf.persistence.distributions import (
    FAMILIES,
    read_distribution,
    read_warped,
    write_distribution,
    write_warped,
)
from pymc_csrbf.persistence.estimators import ESTIMATORS, read_estimator, write_estimator
from pymc_csrbf.persistence.files import FORMAT, read_json, write_json
from pymc_csrbf.persistence.migrations import MIGRATIONS
from pymc_csrbf.persistence.networks import read_network, write_network
from pymc_csrbf.stats import Sliced, Warped

_SCHEMAS: dict[type, tuple[Callable, Callable]] = {WendlandNetwork: (write_network, read_network)}
_SCHEMAS |= dict.fromkeys(ESTIMATORS.values(), (write_estimator, read_estimator))
_SCHEMAS |= dict.fromkeys(FAMILIES.values(), (write_distribution, read_distribution))
_SCHEMAS[Warped] = write_warped, read_warped


def save(obj: Any, path: str | os.PathLike) -> None:
    """Write a frozen distribution, a fitted estimator or a fitted network to a JSON file.

    `load` gives back an object with exactly the same settings and results, in this release and
    every later one. If saving fails, a file already at `path` stays whole.

    Parameters
    ----------
    obj : frozen distribution, estimator or WendlandNetwork
        An estimator's ``idata_`` is saved with it.
    path : str or path-like

    Raises
    ------
    TypeError
        If the format cannot hold `obj`, or a part of it. Nothing is ever left out.
    sklearn.exceptions.NotFittedError
        If `obj` has not been fitted.
    """
    if type(obj) not in _SCHEMAS:
        kinds = ", ".join(kind.__name__ for kind in _SCHEMAS)
        hint = " Save the Conditional itself, and call at() after loading." * (type(obj) is Sliced)
        hint += " It holds a regressor, so pickle it." * (type(obj) is StackedDensity)
        raise TypeError(f"Cannot save a {type(obj).__name__}: save(obj, path) takes {kinds}.{hint}")
    header = {"format": FORMAT, "version": len(MIGRATIONS) + 1, "written_by": __version__}
    write_json(header | _SCHEMAS[type(obj)][0](obj), Path(path))


def load(path: str | os.PathLike) -> Any:
    """Read what `save` wrote. The file holds only data, so loading runs no code from it.

    Parameters
    ----------
    path : str or path-like

    Raises
    ------
    ValueError
        If the file is cut off, damaged, in another encoding or format, of a newer version, or
        past a limit. The message says which.
    """
    document, latest = read_json(Path(path)), len(MIGRATIONS) + 1
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f'{path} is damaged: its "version" is {shorten(version)}.')
    if version > latest:
        raise ValueError(
            f"{path} has the newer format version {version}; pymc_csrbf {__version__} reads up to "
            f"version {latest}. Upgrade pymc-csrbf to load it."
        )
    readers = {kind.__name__: read for kind, (_, read) in _SCHEMAS.items()}
    try:
        for migrate in MIGRATIONS[version - 1 :]:
            document = migrate(document)
        if document["kind"] not in readers:
            raise ValueError(f"unknown kind {document['kind']!r}")
        return readers[document["kind"]](document)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks the entry {error}.") from error
    except (ArithmeticError, AttributeError, IndexError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {str(error).rstrip('.')}.") from error
