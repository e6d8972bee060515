"""L-BFGS whose first guess of the inverse Hessian is the mixture's inverse Fisher information.

With that guess the first step is about one step of EM, and nothing depends on how the components
are scaled or turned. SciPy's L-BFGS-B takes no such guess and needs several times as many steps.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import types

from pymc_csrbf.kernel import floats, loop, outputs, strict, vectorised

_MEMORY = 20
_MOST_HALVINGS = 25
#: A run has converged when this many steps together gain less than the tolerance.
_PATIENCE = 4


class Point(NamedTuple):
    """The objective, which is maximised, at `theta` (K, P), with what scales a step from it."""

    theta: np.ndarray
    value: float
    gradient: np.ndarray
    whitening: np.ndarray
    counts: np.ndarray
    log_likelihood: float


@strict
def _precondition(
    vector: np.ndarray, matrix: np.ndarray, count: float, gains: np.ndarray, out: np.ndarray
) -> None:
    """Multiply one component's part of `vector` by its inverse Fisher information."""
    d, local = len(matrix), out[1:]
    out[0] = gains[d + 1] * vector[0] / count
    out[1 + d + d * d] = gains[d + 2] * vector[1 + d + d * d]
    for j in range(d - 1, -1, -1):
        total = vector[1 + j]
        for i in range(j + 1, d):
            total -= matrix[i, j] * local[i]
        local[j] = total / matrix[j, j]
    for j in range(d):
        total = gains[d] * gains[j] * local[j] / count
        for i in range(j):
            total -= matrix[j, i] * local[i]
        local[j] = total / matrix[j, j]
    for j in range(d):
        start = 1 + d + j * d
        for i in range(d):
            out[start + i] = 0.0
        for source in range(j + 1):
            total = vector[start + j] if source == j else 0.0
            for i in range(min(source + 1, j)):
                total += vector[start + i] * matrix[source, i]
            total *= gains[j] / (2.0 * count if source == j else count)
            for i in range(source + 1):
                out[start + i] += total * matrix[source, i]
        out[start + j] /= matrix[j, j]


@vectorised
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@vectorised
def _add(factor: float, source: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += factor * source[i]


@loop(
    floats(1),
    floats(1),
    floats(3),
    floats(1),
    floats(1),
    types.float64[:, :, ::1],
    types.int64,
    returns=outputs(1, 0),
)
def _direction(
    theta: np.ndarray,
    gradient: np.ndarray,
    whitening: np.ndarray,
    counts: np.ndarray,
    gains: np.ndarray,
    history: np.ndarray,
    steps: int,
) -> tuple[np.ndarray, float]:
    """Record a point in `history` (2, memory, K * P); return the next step and its slope."""
    moves, changes, memory, size = history[0], history[1], history.shape[1], len(theta)
    vector, step, work = np.zeros(size), np.zeros(size), np.zeros(size)
    alphas, curvatures = np.zeros(memory), np.zeros(memory)
    if steps:
        _add(1.0, theta, moves[(steps - 1) % memory])
        _add(-1.0, gradient, changes[(steps - 1) % memory])
    for i in range(size):
        moves[steps % memory, i], changes[steps % memory, i] = -theta[i], gradient[i]
    oldest, newest = max(steps - memory + 1, 0), -1
    _add(1.0, gradient, vector)
    for age in range(steps - 1, oldest - 1, -1):
        slot = age % memory
        curvatures[slot] = _dot(moves[slot], changes[slot])
        if curvatures[slot] > 1e-14:
            newest = slot if newest < 0 else newest
            alphas[slot] = _dot(moves[slot], vector) / curvatures[slot]
            _add(-alphas[slot], changes[slot], vector)
    width, d = size // len(counts), whitening.shape[1]
    for k in range(len(counts)):
        _precondition(vector[k * width :], whitening[k], counts[k] + 2.0, gains, step[k * width :])
        if newest >= 0:
            change = changes[newest][k * width :]
            _precondition(change, whitening[k], counts[k] + 2.0, gains, work[k * width :])
    if newest >= 0:
        scale = curvatures[newest] / _dot(changes[newest], work)
        for i in range(size):
            step[i] *= scale
    for age in range(oldest, steps):
        slot = age % memory
        if curvatures[slot] > 1e-14:
            _add(alphas[slot] - _dot(changes[slot], step) / curvatures[slot], moves[slot], step)
    # No share or size changes by more than a factor of e in one step.
    longest = 1.0
    for k in range(len(counts)):
        longest = max(longest, abs(step[k * width]), abs(step[(k + 1) * width - 1]))
        for j in range(d):
            longest = max(longest, abs(step[k * width + 1 + d + j * d + j]))
    for i in range(size):
        step[i] /= longest
    return step, _dot(step, gradient)


class Ascent:
    """A run of L-BFGS that can be paused, so that several starts can race.

    Parameters
    ----------
    objective : callable
        From `theta` (K, P) to a `Point`.
    theta : (K, P) ndarray
    gains : (d + 3,) ndarray
        Factors on the steps of each whitened coordinate, the centres, the shares and the tilt.
    """

    def __init__(
        self, objective: Callable[[np.ndarray], Point], theta: np.ndarray, gains: np.ndarray
    ) -> None:
        self._objective, self._gains = objective, gains
        self._history = np.empty((2, _MEMORY + 1, theta.size))
        self.point = objective(theta)
        self._values = [self.point.value]
        self._stuck = not math.isfinite(self.point.value)

    def lags(self, goal: float, steps: int) -> bool:
        """Tell whether this many more steps, at the pace of the last two, would miss `goal`."""
        values = self._values
        return len(values) > 2 and values[-1] + steps * (values[-1] - values[-3]) / 2 < goal

    def run(
        self,
        most_steps: int,
        tolerance: float,
        is_lost: Callable[["Ascent", int], bool] | None = None,
        patience: int = _PATIENCE,
    ) -> "Ascent":
        """Take steps until they gain less than `tolerance`, or ``is_lost(self, steps_left)``."""
        values, direction = self._values, _direction.bound()
        for left in range(most_steps, 0, -1):
            theta, value, gradient, whitening, counts, _ = self.point
            stalled = len(values) > patience and value - values[-1 - patience] < tolerance
            if stalled or self._stuck or (is_lost and is_lost(self, left)):
                break
            step, slope = direction(
                *(theta.ravel(), gradient.ravel(), whitening, counts),
                *(self._gains, self._history, len(values) - 1),
            )
            step, self._stuck = step.reshape(theta.shape), True
            for _ in range(_MOST_HALVINGS if slope > 1e-13 * abs(value) else 0):
                trial = self._objective(theta + step)
                if math.inf > trial.value >= value + 1e-4 * slope:
                    self.point, self._stuck = trial, False
                    values.append(trial.value)
                    break
                step, slope = 0.3 * step, 0.3 * slope
        return self
