"""A fitted density with scales, members, atoms or a grid, as PyTensor graphs in float64."""

from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorVariable

from pymc_csrbf.bayes.callback import Callback
from pymc_csrbf.ops import Profile, append, batch_zeros, log_kernel_sum, log_slice_sum, spread
from pymc_csrbf.stats import FittedJoint, Member, Outcome, Warp


def _constant(value: Any) -> TensorVariable:
    return pt.constant(np.asarray(value, dtype="float64"), dtype="float64")


def log_total(terms: list[TensorVariable]) -> TensorVariable:
    """Add up some logs. Terms of -inf leave the gradient finite, even if all are."""
    return terms[0] if len(terms) == 1 else _log_sum(pt.stack(pt.broadcast_arrays(*terms), axis=-1))


def _log_sum(terms: TensorVariable) -> TensorVariable:
    if terms.type.shape[-1] == 1:
        return terms.squeeze(-1)
    some = (terms > -np.inf).any(axis=-1)
    total = pt.logsumexp(pt.switch(some[..., None], terms, 0.0), axis=-1)
    return pt.switch(some, total, -np.inf)


def warped(rows: TensorVariable, warps: tuple[Warp, ...], inverse: bool = False) -> TensorVariable:
    """Return rows (..., q) with each column put on its scale, or taken off it."""
    result = rows
    for j, warp in enumerate(warps):
        if not warp.is_identity:
            result = result[..., j].set(
                (warp.inverse if inverse else warp.forward)(rows[..., j], pt)
            )
    return result


def log_slopes(rows: TensorVariable, warps: tuple[Warp, ...]) -> Any:
    """Return the log-determinant of `warped`."""
    pairs = enumerate(warps)
    return sum(warp.log_slope(rows[..., j], pt) for j, warp in pairs if not warp.is_identity)


def _loop_inputs(member: Member) -> tuple[Profile, list[TensorVariable]]:
    widths, *arrays = member.density._mixture
    return Profile(member.density.kernel, tuple(widths.tolist())), list(map(_constant, arrays))


def joint_logp(density: FittedJoint, value: TensorVariable) -> TensorVariable:
    """Return the log-density at `value` (..., d)."""
    terms = []
    for member in (member for member in density.members if member.weight > 0):
        profile, components = _loop_inputs(member)
        own = log_kernel_sum(profile, warped(value, member.warps), *components)
        offset = np.log(member.weight) - member.density._log_mass
        terms.append(own + log_slopes(value, member.warps) + offset)
    return log_total(terms)


def _completed(inputs: Any, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return every row's features (..., C, q) and their weights (..., C), padded with 0."""
    flat = rows.reshape(-1, rows.shape[-1])
    features, owner, weight = inputs.complete(flat)
    place = np.arange(len(owner)) - np.searchsorted(owner, owner)
    table = np.zeros((len(flat), place.max(initial=0) + 1, 1 + features.shape[1]))
    table[owner, place] = np.column_stack([weight, features])
    table = table.reshape(*rows.shape[:-1], *table.shape[1:])
    return table[..., 1:], table[..., 0]


class ScalarGraphs:
    """The scores and CDF of a `FittedUnivariate`, or of a `FittedConditional` at `rows`.

    Parameters
    ----------
    density : FittedUnivariate or FittedConditional
    rows : (..., p) tensor, optional
        Encoded.
    holes : bool
        Whether `rows` may have holes; there is then no gradient in them.
    """

    def __init__(
        self, density: Any, rows: TensorVariable | None = None, holes: bool = False
    ) -> None:
        self.density, self.holes = density, holes
        self.outcome: Outcome = density.outcome
        self.members = [member for member in density.members if member.weight > 0]
        self.rows = None if rows is None else rows.astype("float64")

    @cached_property
    def _checks(self) -> dict[str, TensorVariable]:
        if self.rows is None:
            return {}
        message = 'given must not be NaN, unless it is data alone and missing="marginalize"'
        checks = {} if self.holes else {message: ~pt.isnan(self.rows)}
        if self._counts.any():
            message = "given must hold one of the fit's categories in each categorical column"
            checks[message] = pt.eq(self.rows, self._valid_rows) | pt.isnan(self.rows)
        return checks

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.array(getattr(self.density.inputs, "counts", [0]))

    @cached_property
    def _valid_rows(self) -> Any:
        """The rows, with some category in place of a wrong one, which a sampler may propose."""
        if not self._counts.any():
            return self.rows
        rows: Any = self.rows
        codes = pt.clip(pt.round(pt.switch(pt.isnan(rows), 0.0, rows)), 0, self._counts - 1)
        return pt.switch((self._counts > 0) & ~(pt.isnan(rows) & np.array(self.holes)), codes, rows)

    @cached_property
    def completions(self) -> tuple[Any, Any]:
        """The features (..., C, q) and weights (..., C); without holes, there is no axis C."""
        if self.rows is None or self.density.inputs is None:
            return self.rows, None
        inputs, batch = self.density.inputs, self.rows.type.shape[:-1]
        if not self.holes:
            return inputs.features(self._valid_rows, pt), None
        shapes = (*batch, None, inputs.n_features), (*batch, None)
        types = tuple(pt.TensorType("float64", shape) for shape in shapes)
        return tuple(Callback(_completed, inputs, types)(self._valid_rows))

    def _given(self, member: Member) -> Any:
        features = self.completions[0]
        return None if features is None else warped(features, member.warps[1:])

    def _log_mass(self, member: Member, lower: Any, upper: Any, **options: Any) -> TensorVariable:
        profile, components = _loop_inputs(member)
        return log_slice_sum(profile, self._given(member), lower, upper, *components, **options)

    @cached_property
    def _log_factors(self) -> tuple[list[Any], Any]:
        """What turns each member's sums into weighted probabilities, and the weights' total."""
        if self.rows is None:
            return [np.log(one.weight) - one.density._log_normaliser for one in self.members], 0.0
        factors, weights = [], []
        for member in self.members:
            weight, density, warps = member
            ends = map(_constant, (density.lower, density.upper))
            mass = self._log_mass(member, *ends, as_divisor=True)
            if self.density.gated:
                factor = np.log(weight) - density._components.untruncated()[2]
                factors.append(factor + log_slopes(self.completions[0], warps[1:]))
                weights.append(pt.switch(mass < np.inf, factors[-1] + mass, -np.inf))
            else:
                factors.append(np.log(weight) - mass)
                weights.append(pt.switch(mass < np.inf, np.log(weight), -np.inf))
        total = self._over_completions(log_total(weights))
        return factors, pt.switch(total > -np.inf, total, np.inf)

    def _over_completions(self, logs: TensorVariable) -> TensorVariable:
        return _log_sum(logs + pt.log(self.completions[1])) if self.holes else logs

    def _blended(self, logs: list[TensorVariable]) -> TensorVariable:
        factors, total = self._log_factors
        terms = [own + factor for own, factor in zip(logs, factors, strict=True)]
        return self._over_completions(log_total(terms)) - total

    def _on_scale(self, member: Member, x: Any) -> TensorVariable:
        """Return `x` on a member's scale, within its domain; the bounds map exactly."""
        density, (lower, upper) = member.density, self.outcome.domain
        if isinstance(x, float):
            return _constant(density.lower if x < 0 else density.upper)
        x = x[..., None] if self.holes else x
        z = member.warps[0].forward(x, pt)
        z = pt.switch((x < lower) | (z < density.lower), _constant(density.lower), z)
        return pt.switch((x > upper) | (z > density.upper), _constant(density.upper), z)

    def _log_density(self, x: TensorVariable) -> TensorVariable:
        logs, (lower, upper) = [], self.outcome.bounds
        for member in self.members:
            (profile, components), given = _loop_inputs(member), self._given(member)
            z = self._on_scale(member, x)
            if given is None:
                points = z[..., None]
            else:
                like = spread(components[1][0], 1, batch_zeros((given, 1), (z, 0)))
                points = append(given, z, like)
            slope = log_slopes((x[..., None] if self.holes else x)[..., None], member.warps[:1])
            logs.append(log_kernel_sum(profile, points, *components) + slope)
        return pt.switch((x >= lower) & (x <= upper), self._blended(logs), -np.inf)

    def _log_between(self, lower: Any, upper: Any) -> TensorVariable:
        """Return the members' log-probability between tensors, or the floats -inf and inf."""
        return self._blended(
            [
                self._log_mass(member, self._on_scale(member, lower), self._on_scale(member, upper))
                for member in self.members
            ]
        )

    def _on_grid(self, x: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        """Return the grid's point at `x` or else below it, and whether it is at `x`."""
        step, origin = np.float64(self.outcome.step), np.float64(self.outcome.origin)
        steps = (x - origin) / step
        slack = pt.minimum(1e-6 + 2e-7 * pt.abs(x) / step, 0.01)
        is_at = pt.abs(steps - pt.round(steps)) <= slack
        return origin + step * pt.switch(is_at, pt.round(steps), pt.floor(steps)), is_at

    def _is_at(self, x: TensorVariable, atom: float) -> TensorVariable:
        if self.outcome.step is None:
            return pt.eq(x, np.float64(atom)) | pt.eq(x, np.float64(np.float32(atom)))
        point, is_at = self._on_grid(x)
        return is_at & (pt.abs(point - atom) < self.outcome.step / 2)

    def _with_atoms(self, logs: TensorVariable, held: list[TensorVariable]) -> TensorVariable:
        model = self.outcome.atom_model
        if model is None:
            return logs
        if self.rows is None:
            classes = _constant(model.log_proba(np.empty(0)))
        else:
            classes = model.log_proba(self._valid_rows, pt)
        own = [pt.switch(is_held, classes[..., j + 1], -np.inf) for j, is_held in enumerate(held)]
        return log_total([logs + classes[..., 0], *own])

    def _checked(self, result: TensorVariable) -> TensorVariable:
        for message, condition in self._checks.items():
            result = check_parameters(result, condition.all(), msg=message)
        return result

    def logp(self, x: TensorVariable) -> TensorVariable:
        """Return the log-density, or the log-probability at an atom or on the grid."""
        held, step = [self._is_at(x, atom) for atom in self.outcome.atoms], self.outcome.step
        if step is None:
            logs = self._log_density(x)
            for is_held in held:
                logs = pt.switch(is_held, -np.inf, logs)
        else:
            (point, is_at), (lower, upper) = self._on_grid(x), self.outcome.domain
            logs = self._log_between(point - step / 2, point + step / 2)
            logs = pt.switch(is_at & (point > lower) & (point < upper), logs, -np.inf)
        return self._checked(self._with_atoms(logs, held))

    def log_tail(self, x: TensorVariable, above: bool) -> TensorVariable:
        """Return the log of the probability at or below `x`, or above it."""
        passed = [self._is_at(x, atom) | (x > atom) for atom in self.outcome.atoms]
        lower, upper = self.outcome.domain
        if self.outcome.step is not None:
            half = self.outcome.step / 2
            x = self._on_grid(x)[0] + half
            x = pt.switch(x < lower + half, -np.inf, pt.switch(x > upper - half, np.inf, x))
        below = self._with_atoms(self._log_between(-np.inf, x), passed)
        beyond = self._with_atoms(self._log_between(x, np.inf), [~one for one in passed])
        this, other = (beyond, below) if above else (below, beyond)
        # The odds keep their digits in both tails, where a ratio to the whole mass would not.
        both = (this > -np.inf) & (other > -np.inf)
        result = -pt.softplus(pt.switch(both, other, 0.0) - pt.switch(both, this, 0.0))
        return self._checked(pt.switch(both, result, pt.switch(this > -np.inf, 0.0, -np.inf)))
