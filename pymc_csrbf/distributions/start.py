"""Starting values at which a model of compactly supported variables has a finite log-density."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.blocking import DictToArrayBijection, RaveledVars
from pymc.distributions.distribution import support_point
from pymc.exceptions import SamplingError
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph import Op
from pytensor.graph.utils import MissingInputError
from pytensor.tensor import TensorVariable
from scipy.optimize import minimize

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.distributions.copies import with_all_rows
from pymc_csrbf.distributions.evaluation import evaluator
from pymc_csrbf.distributions.relaxed import Relaxation, standing_in
from pymc_csrbf.distributions.variable import own_op

Point = dict[str, np.ndarray]

# The reach that rows are pulled within, and how hard: generous first, then barely inside.
_STAGES = ((0.7, 1e2), (0.8, 1e4), (0.9, 1e6), (0.97, 1e8), (0.997, 1e10), (0.9999, 1e13))
_WELL_INSIDE = 0.9
# So stiff that any overshoot shows as a log-density below the negative square root of this.
_RIGID = 1e30
# With fewer observed values than this, compiling would take longer than the search.
_SMALL = 20_000
_JITTER_SCALES = 0.5 ** np.arange(0, 24, 2)
_ROOM_TRIALS = 30
# How much log-likelihood a row may lose, on average, to the jitter of a fitted start.
_JITTER_LOSS = 0.05
# Above the arcsinh of the greatest float.
_ABOVE_ANY_LOSS = 1e3


class NoStartError(SamplingError, ValueError):
    """No parameter values were found under which the data are possible."""


def _plain(variable: Any) -> TensorVariable:
    """Return a variable as a tensor, without the named dimensions of `pymc.dims`."""
    return variable if isinstance(variable, TensorVariable) else variable.values


class _Reading(Op):
    """A shared scalar's value, for a scan's inner graph, which can take no further inputs."""

    itypes, otypes = (), (pt.dscalar,)

    def __init__(self, shared: Any) -> None:
        self.shared = shared

    def do_constant_folding(self, *_: Any) -> bool:
        return False

    def perform(self, node: Any, inputs: list, outputs: list) -> None:
        outputs[0][0] = np.array(self.shared.get_value())


class StartSearch:
    """The search for starts in one model, on the unconstrained scale."""

    def __init__(self, model: pm.Model, rng: np.random.Generator) -> None:
        model = with_all_rows(model)
        self.model, self.rng = model, rng
        self.terms = model.free_RVs + model.observed_RVs + model.potentials
        data = [model.rvs_to_values[rv] for rv in model.observed_RVs]
        sizes = evaluator([], [_plain(x).size for x in data], quick=True)()
        self.quick = bool(sum(sizes) < _SMALL)
        self.reach, self.stiffness = pytensor.shared(1.0), pytensor.shared(0.0)
        try:
            with standing_in(stand_in := Relaxation(self.reach, self.stiffness)):
                logps = model.logp(self.terms, sum=False)
        except MissingInputError:
            stand_in = Relaxation(_Reading(self.reach)(), _Reading(self.stiffness)())
            with standing_in(stand_in):
                logps, self.quick = model.logp(self.terms, sum=False), True
        self.relaxed_logps = list(map(_plain, logps))
        self.has_tail = bool(model.observed_RVs) and any(x is not None for x in stand_in.tails)
        self._exact = self._at_points(model.logp(self.terms, sum=False))
        self._relaxed = self._at_points(self.relaxed_logps)
        self._constrained = self._at_points(model.replace_rvs_by_values(model.free_RVs))
        ops = {rv: own_op(rv.owner.op) for rv in model.free_RVs}
        self.counts = [rv for rv, op in ops.items() if op and op.jumps.is_integer]
        medians = list(map(support_point, self.counts))
        self._medians = self._at_points(model.replace_rvs_by_values(medians) if medians else [])

    def _at_points(self, outputs: list) -> Callable[..., list[np.ndarray]]:
        values = self.model.value_vars
        function = evaluator(values, list(map(_plain, outputs)), self.quick)

        def evaluate(point: Point, reach: float = 1.0, stiffness: float = 0.0) -> list[np.ndarray]:
            self.reach.set_value(reach)
            self.stiffness.set_value(stiffness)
            return function(*(point[value.name] for value in values))

        return evaluate

    def initial_point(self, initvals: dict | None) -> Point:
        """Return the model's own initial point, with `initvals`, on either scale, in place."""
        given = {getattr(key, "name", key): x for key, x in (initvals or {}).items()}
        model, values = self.model, {value.name: value for value in self.model.value_vars}
        unknown = [name for name in given if name not in values and name not in model]
        if unknown:
            raise KeyError(f"initvals names {unknown}, which the model does not have.")
        own = {name: x for name, x in given.items() if name in model.named_vars}
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
            point = make_initial_point_fn(model=model, overrides=own)(self.rng.integers(2**31))
        for name in given.keys() - own.keys():
            shape = point[name].shape
            point[name] = np.broadcast_to(given[name], shape).astype(values[name].dtype)
        # Equal values under an ordered transform, for one, have no place on its scale.
        return {name: np.where(np.isfinite(x), x, x.dtype.type(0)) for name, x in point.items()}

    def as_initvals(self, point: Point) -> Point:
        """Return a point by the variables' own names and on their own scales."""
        names = [rv.name for rv in self.model.free_RVs]
        return dict(zip(names, map(np.array, self._constrained(point)), strict=True))

    def is_good(self, point: Point, reach: float) -> bool:
        """Tell whether the log-density is finite, and every observed row within `reach`."""
        observed = self._observed(self._relaxed(point, reach, _RIGID))
        return all((logp > -np.sqrt(_RIGID)).all() for logp in observed) and all(
            np.isfinite(logp).all() for logp in self._exact(point)
        )

    def jitter(self, point: Point, scale: float) -> Point:
        """Move every continuous value by a uniform amount of at most `scale`."""
        moves = {
            name: (x + self.rng.uniform(-scale, scale, x.shape)).astype(x.dtype)
            for name, x in point.items()
            if x.dtype.kind == "f"
        }
        return self._with_possible_counts(point | moves)

    def _with_possible_counts(self, point: Point) -> Point:
        """Put integer Wendland variables, such as missing counts, back within their support."""
        if not self.counts:
            return point
        logps = dict(zip(self.terms, self._exact(point), strict=True))
        return point | {
            rv.name: np.where(np.isfinite(logps[rv]), point[rv.name], median)
            for rv, median in zip(self.counts, self._medians(point), strict=True)
        }

    def _observed(self, logps: list[np.ndarray]) -> list[np.ndarray]:
        return logps[len(self.model.free_RVs) :][: len(self.model.observed_RVs)]

    def _fit(self, point: Point) -> float:
        """Return the mean log-likelihood of an observed value."""
        scores = self._observed(self._exact(point))
        return sum(x.sum() for x in scores) / max(1, sum(x.size for x in scores))

    def scatter(self, point: Point, reach: float) -> Point:
        """Return a good point as far from `point` as PyMC's jitter goes, or as the data allow."""
        least = self._fit(point) - _JITTER_LOSS if self.has_tail else -np.inf
        trials = (self.jitter(point, scale) for scale in _JITTER_SCALES)
        good = (x for x in trials if self._fit(x) >= least and self.is_good(x, (1 + reach) / 2))
        return next(good, point)

    def fitted(self, point: Point) -> Point:
        """Return a point near the mode in which the data lie in the bulk, if there is a tail.

        NUTS can jump to any mode that is higher than its start, so `point` may be too low.
        """
        if not (self.has_tail and self.model.continuous_value_vars):
            return point
        found = self._descent(point)(self.jitter(point, 1e-3), *_STAGES[0])
        return found if self._fit(found) > self._fit(point) else point

    def has_room(self, point: Point) -> bool:
        """Tell whether the log-density stays finite as far around `point` as PyMC jitters."""
        return all(self.is_good(self.jitter(point, 1.0), 1.0) for _ in range(_ROOM_TRIALS))

    def solve(self, point: Point) -> tuple[Point, float]:
        """Return a good point, which is `point` if that will do, and the reach it keeps."""
        if self.is_good(point, _WELL_INSIDE):
            return point, _WELL_INSIDE
        best = point
        if self.model.continuous_value_vars:
            descend = self._descent(point)
            # The jitter tells apart components that start alike.
            best = self.jitter(point, 1e-3)
            for reach, stiffness in _STAGES:
                best = descend(best, reach, stiffness)
                if self.is_good(best, (1 + reach) / 2):
                    return best, (1 + reach) / 2
        for candidate in (point, best):
            if self.is_good(candidate, 1.0):
                return candidate, 1.0
        raise NoStartError(self._explain(best))

    def _descent(self, origin: Point) -> Callable[[Point, float, float], Point]:
        """Return a function that minimises the relaxed loss from a point."""
        loss = pt.zeros(())
        at_origin = self._relaxed(origin, 1.0, 0.0)
        for term, logp, start in zip(self.terms, self.relaxed_logps, at_origin, strict=True):
            if term in self.model.observed_RVs:
                loss -= logp.sum()
            elif term not in self.counts:
                # A prior only resists: gaining from it would lead down a hierarchy's funnel.
                loss += pt.softplus(np.nan_to_num(start.sum(), neginf=0.0) - logp.sum())
        variables = self.model.continuous_value_vars
        # The loss spans hundreds of orders of magnitude, which would derail the line search.
        loss = pt.arcsinh(rewrite_pregrad(loss) / sum(start.size for start in at_origin))
        try:
            gradients = pt.grad(loss, variables, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError):
            gradients = []  # SciPy then takes finite differences.
        evaluate = self._at_points([loss, *gradients])
        names = [variable.name for variable in variables]

        def descend(point: Point, reach: float, stiffness: float) -> Point:
            flat = DictToArrayBijection.map({name: point[name] for name in names})

            def unravel(x: np.ndarray) -> Point:
                return DictToArrayBijection.rmap(RaveledVars(x, flat.point_map_info), point)

            def objective(x: np.ndarray) -> Any:
                value, *slopes = evaluate(unravel(x), reach, stiffness)
                if not slopes:
                    return float(value) if np.isfinite(value) else _ABOVE_ANY_LOSS
                slope = np.concatenate([np.ravel(part) for part in slopes], dtype=float)
                if np.isfinite(value) and np.isfinite(slope).all():
                    return float(value), slope
                return _ABOVE_ANY_LOSS, np.zeros_like(x)

            options = {"maxiter": 300, "maxls": 40, "ftol": 1e-12, "gtol": 1e-12}
            jac = True if gradients else "3-point"
            found = minimize(objective, flat.data, jac=jac, method="L-BFGS-B", options=options)
            return self._with_possible_counts(unravel(found.x))

        return descend

    def _explain(self, point: Point) -> str:
        failures = []
        for term, logp in zip(self.terms, self._exact(point), strict=True):
            bad = ~np.isfinite(logp)
            if bad.any():
                failures.append(
                    f"{term.name!r}" + (f" in {describe_rows(bad)}" if bad.ndim else "")
                )
        return (
            f"Found no start at which the model is possible: at best, the log-density is not "
            f"finite for {'; '.join(failures) or 'some variable'}. Check that the data lie between "
            "lower and upper, that the parameters are valid, and that the priors allow a support "
            "wide enough to cover the data."
        )


def find_start(model: pm.Model | None = None) -> dict[str, np.ndarray]:
    """Return starting values at which every observation lies well inside its support.

    The model's own initial point is returned if it will do. Otherwise the free variables are
    fitted to Gaussian stand-ins for the Wendland variables, with a growing penalty on rows near
    or beyond the edge. Discrete variables keep their initial values, unless a Wendland variable's
    support has moved away from them.

    Parameters
    ----------
    model : pm.Model, optional
        By default, the current model.

    Returns
    -------
    dict of str to ndarray
        `initvals` for `pm.sample`, or `start` for `pm.fit` and `pm.find_MAP`. `pm.sample` jitters
        them unless it gets ``init="adapt_diag"``; `sample` takes care of that.

    Raises
    ------
    ValueError
        If the priors cannot cover the data. The message names the variables and rows. It is a
        ``SamplingError`` too.
    """
    search = StartSearch(pm.modelcontext(model), np.random.default_rng(0))
    return search.as_initvals(search.solve(search.initial_point(None))[0])
