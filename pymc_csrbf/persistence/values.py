"""Python values that JSON lacks, each written as an object with one key that names its kind."""

import datetime
import math
import re
from collections.abc import Callable, Mapping, Set, ValuesView
from decimal import Decimal
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from pymc_csrbf._limits import require_within
from pymc_csrbf._messages import shorten
from pymc_csrbf.persistence.files import SAFE_INTEGER

_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
#: Booleans, integers, floats, text, and objects that are themselves values.
_ARRAY_KINDS = "biufUO"


def write_value(value: Any, depth: int = 0) -> Any:
    """Return `value` in JSON's types, from which `read_value` gets an equal one.

    Numbers are tagged where a program with one type of number would change them.
    """
    require_within("nesting", depth, "The depth of a value to save")
    if isinstance(value, np.generic) and value.dtype.kind in _ARRAY_KINDS:
        value = value.item()
    if isinstance(value, float) and (value.is_integer() or not math.isfinite(value)):
        return {"float": repr(value)}
    if isinstance(value, int) and abs(value) > SAFE_INTEGER:
        return {"int": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple):
        return {"tuple": write_value(list(value), depth + 1)}
    if isinstance(value, set | frozenset):
        return {"set": write_value(sorted(value, key=repr), depth + 1)}
    if isinstance(value, list | range | Set | ValuesView | pd.Index | pd.Series):
        return [write_value(item, depth + 1) for item in value]
    if isinstance(value, Mapping):
        return {"dict": [write_value(list(item), depth + 1) for item in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype.kind in _ARRAY_KINDS:
        dtype = "str" if value.dtype.kind == "U" else value.dtype.name
        data = write_items(value)
        return {"array": {"dtype": dtype, "shape": list(value.shape), "data": data}}
    if isinstance(value, datetime.datetime | np.datetime64):
        moment = pd.Timestamp(value)
        zone = getattr(moment.tz, "key", None) or getattr(moment.tz, "zone", None)
        return {"timestamp": [moment.isoformat(), zone]}
    if isinstance(value, datetime.date):
        return {"date": value.isoformat()}
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return {"duration": write_value(pd.Timedelta(value).value)}
    if isinstance(value, pd.Period):
        return {"period": [str(value.start_time), value.freqstr]}
    if isinstance(value, Decimal):
        return {"decimal": str(value)}
    if isinstance(value, pd.Interval):
        return {"interval": write_value([value.left, value.right, value.closed])}
    if isinstance(value, nx.DiGraph):
        nodes, edges = ([*map(list, view(data=True))] for view in (value.nodes, value.edges))
        return {"graph": write_fields({"nodes": nodes, "edges": edges, "attributes": value.graph})}
    if isinstance(value, np.random.Generator):
        return {"generator": write_value(value.bit_generator.state)}
    if isinstance(value, np.random.RandomState):
        return {"random_state": write_value(value.get_state(legacy=False))}
    raise TypeError(f"Cannot save {shorten(value)}: the file format has no {type(value).__name__}.")


def write_items(array: np.ndarray) -> list:
    """Return an array's items, flat, for a reader that knows their dtype."""
    items = array.ravel().tolist()
    if array.dtype.kind == "f":
        return [item if math.isfinite(item) else write_value(item) for item in items]
    return write_value(items)


def read_value(entry: Any) -> Any:
    """Undo `write_value`."""
    if isinstance(entry, list):
        return [read_value(item) for item in entry]
    if not isinstance(entry, dict):
        return entry
    if len(entry) != 1 or next(iter(entry)) not in _READERS:
        raise ValueError(f"unknown kind of value, with keys {list(entry)}")
    ((kind, content),) = entry.items()
    return _READERS[kind](read_fields(content) if kind in _WITH_FIELDS else read_value(content))


def write_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return a JSON object with these names and values."""
    return {name: write_value(value) for name, value in fields.items()}


def read_fields(entry: dict[str, Any]) -> dict[str, Any]:
    """Undo `write_fields`."""
    return {name: read_value(value) for name, value in entry.items()}


def _array(fields: dict[str, Any]) -> np.ndarray:
    # Only names that `write_value` gives: others, such as U500000000, can ask for any memory.
    if not re.fullmatch(r"bool|str|object|u?int\d\d?|float\d{2,3}", str(fields["dtype"])):
        raise ValueError(f"unknown dtype {shorten(fields['dtype'])}")
    dtype, data = np.dtype(fields["dtype"]), fields["data"]
    if dtype.kind != "O" and any(isinstance(item, list | tuple | np.ndarray) for item in data):
        raise ValueError("an array's data must be flat")
    width = 4 * max(map(len, data), default=0) if dtype.kind == "U" else dtype.itemsize
    require_within("array size", width * len(data), "The size of an array")
    build: Callable = np.fromiter if dtype.kind == "O" else np.array
    return build(data, dtype).reshape(fields["shape"])


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text) if zone is None else pd.Timestamp(text).tz_convert(zone)


def _graph(fields: dict[str, Any]) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.graph.update(fields["attributes"])
    graph.add_nodes_from(map(tuple, fields["nodes"]))
    graph.add_edges_from(fields["edges"])
    return graph


def _random(state: dict[str, Any], legacy: bool) -> Any:
    if state["bit_generator"] not in _BIT_GENERATORS:
        raise ValueError(f"unknown bit generator {state['bit_generator']!r}")
    inner = state["state"].values()
    if any(isinstance(part, float) for part in inner) or state["state"].get("inc", 1) % 2 == 0:
        raise ValueError(
            "the state of its random generator was rounded, as JavaScript and jq do to the long "
            'integers of format version 1; set "random_state" to null in the file to load the rest'
        )
    bits = getattr(np.random, state["bit_generator"])()
    if not legacy:
        bits.state = state
        return np.random.Generator(bits)
    result = np.random.RandomState(bits)
    result.set_state(state)
    return result


_WITH_FIELDS = ("array", "graph")
_READERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "int": int,
    "tuple": tuple,
    "set": set,
    "dict": dict,
    "array": _array,
    "interval": lambda parts: pd.Interval(*parts),
    "timestamp": lambda parts: _timestamp(*parts),
    "date": datetime.date.fromisoformat,
    "duration": lambda nanoseconds: pd.Timedelta(int(nanoseconds)),
    "period": lambda parts: pd.Period(*parts),
    "decimal": Decimal,
    "graph": _graph,
    "generator": lambda state: _random(state, legacy=False),
    "random_state": lambda state: _random(state, legacy=True),
}
