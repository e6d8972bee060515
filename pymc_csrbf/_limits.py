"""The sizes past which the package refuses at once, rather than run out of time or memory."""

from numbers import Integral
from typing import Any, NamedTuple


class Limit(NamedTuple):
    """The most of something, and what that something is."""

    most: float
    of: str


#: docs/limits.md lists these, and a test holds the two together.
LIMITS = {
    "columns": Limit(100, "columns in one density"),
    "nodes": Limit(500, "columns in a network"),
    "components": Limit(500, "fitted components"),
    "categories": Limit(1_000, "categories in an input of a density or a classifier"),
    "moment order": Limit(200, "as the order of a moment"),
    "draws": Limit(250_000_000, "values drawn in one call"),
    "magnitude": Limit(1e100, "as the size of a value to fit"),
    "nesting": Limit(100, "levels of nesting in a file"),
    "array size": Limit(2**31, "bytes in one array of a file"),
}


def require_within(limit: str, value: float, subject: str, advice: str = "") -> None:
    """Raise a ValueError that names the limit if `value`, which `subject` asks for, is past it."""
    most, of = LIMITS[limit]
    if value > most:
        shown = f"{value:,}" if isinstance(value, Integral) else f"{value:g}"
        raise ValueError(
            f"{subject} is {shown}, past the limit of {most:,} {of} "
            f'(the "{limit}" limit in docs/limits.md). {advice}'.rstrip()
        )


def require_draws(name: str, count: Any, values_each: int = 1) -> None:
    """Refuse a number of draws that is not a positive integer, or is past the limit."""
    if not isinstance(count, Integral) or count < 1:
        raise ValueError(f"{name} must be a positive integer; got {count!r}.")
    subject = name if values_each == 1 else f"{name}={count:,} times {values_each:,} values each"
    require_within(
        "draws",
        int(count) * int(values_each),
        subject,
        "Draw in batches, passing one np.random.Generator to every call.",
    )
