"""The random stream of a fitted model."""

from hashlib import sha256
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def as_generator(random_state: Any) -> np.random.Generator:
    """Return ``default_rng(random_state)``, which takes a `RandomState` only from NumPy 2.2."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.Generator(random_state._bit_generator)
    return np.random.default_rng(random_state)


def stream_for(given: Any, inherited: Any, *context: ArrayLike) -> np.random.Generator:
    """Return the generator for a call that was `given` a seed, or else inherits its model's.

    Calls that share a seed would draw the same uniforms, and so correlated values. An inherited
    seed is therefore mixed with `context`: the call's encoded inputs, and numbers that tell this
    fit from others and that a saved file keeps exactly.
    """
    if given is not None:
        return as_generator(given)
    digest = sha256()
    for numbers in context:
        # Adding 0 turns -0.0, which other programs may not keep in a file, into 0.0.
        numbers = np.asarray(numbers, dtype=float) + 0.0
        digest.update(np.where(np.isnan(numbers), np.nan, numbers).astype("<f8").tobytes())
    seed = int(as_generator(inherited).integers(2**63))
    return np.random.default_rng([seed, int.from_bytes(digest.digest()[:16], "little")])
