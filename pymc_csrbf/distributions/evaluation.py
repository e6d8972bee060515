"""Evaluating a model's graphs too few times to repay compiling them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import Mode, get_mode

from pymc_csrbf.distributions.parameters import is_fixed


def evaluator(inputs: list, outputs: list, quick: bool = True) -> Callable[..., list[np.ndarray]]:
    """Compile as PyMC does, or if `quick`, to Python alone, inner graphs included."""
    flags = {"mode": "FAST_COMPILE", "cxx": ""} if quick else {}
    options = {"on_unused_input": "ignore", "allow_input_downcast": True, "random_seed": 0}
    with pytensor.config.change_flags(**flags):
        # On PyMC 5 a mixture's log-sum-exp underflows without these rewrites.
        function = compile_graph(
            inputs, outputs, mode=get_mode(None).including("stabilize"), **options
        )

    def evaluate(*arguments: Any) -> list[np.ndarray]:
        # Inner graphs compile at the first call. Leaving the support is expected here.
        with pytensor.config.change_flags(**flags), np.errstate(all="ignore"):
            return function(*arguments)

    return evaluate


def fixed_values(tensors: list) -> list[np.ndarray | None]:
    """Return the value of each tensor that follows from constants and data alone, else None."""
    fixed = [x for x in tensors if is_fixed(x)]
    if not fixed:
        return [None] * len(tensors)
    mode = Mode(linker="py", optimizer=None)
    with np.errstate(all="ignore"):
        values = dict(zip(fixed, pytensor.function([], fixed, mode=mode)(), strict=True))
    return [values.get(x) for x in tensors]
