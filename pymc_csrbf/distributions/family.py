"""A family's one definition, and the two routes by which PyMC gets it."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.custom import CustomDistRV
from pymc.distributions.distribution import Continuous, _support_point
from pymc.distributions.moments.means import _mean
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import Interval, Ordered, _default_transform
from pymc.logprob.abstract import _icdf, _logccdf, _logcdf, _logprob
from pymc.logprob.transforms import Transform
from pytensor.graph import Variable
from pytensor.tensor import TensorVariable

from pymc_csrbf._compat import resize_density
from pymc_csrbf._messages import describe_rows, warn
from pymc_csrbf.distributions import relaxed
from pymc_csrbf.distributions.covering import check_covering
from pymc_csrbf.distributions.evaluation import fixed_values
from pymc_csrbf.distributions.parameters import as_bounds, as_floats, as_numbers, is_fixed, require
from pymc_csrbf.distributions.scalar import ScalarDistribution
from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.distributions.transforms import Domain, NormalScore, SupportInterval
from pymc_csrbf.distributions.variable import FamilyRV, draw_numbers
from pymc_csrbf.ops import batch_zeros, spread
from pymc_csrbf.tables import Grid

_PYMC_KEYWORDS = (
    *("shape", "size", "dims", "observed", "total_size", "initval", "transform"),
    *("default_transform", "rng", "return_next_rng", "dtype", "name"),
)


def _as_value(value: Any) -> TensorVariable:
    return pt.as_tensor_variable(value).astype("float64")


def _as_parameter(param: Any, core_ndim: int) -> TensorVariable:
    """Drop the leading axes of length 1 that PyMC adds; graphs compile faster without them."""
    param = as_floats("Each parameter", param, core_ndim)
    batch = param.type.broadcastable[: param.ndim - core_ndim]
    return param.squeeze(tuple(range((*batch, False).index(False)))).astype("float64")


def _as_integers(observed: Any) -> Any:
    """Round data that lie on the grid. PyMC's own cast would make 2 of 0.3 / 0.1."""
    if not isinstance(observed, Variable):
        return np.ma.MaskedArray(np.nan_to_num(observed).round(), np.isnan(observed))
    if not (observed.dtype.startswith("float") and is_fixed(observed)):
        return observed
    # `pm.set_data` may bring other values.
    checks = {"observed is off the grid of step=1": ~Grid(1.0).is_off(observed, pt)}
    return pt.round(require(observed, checks, always_raise=True))


def _ranked(op: FamilyRV, tensors: Sequence) -> list[tuple[TensorVariable, int]]:
    """Pair each tensor with its number of core axes."""
    return list(zip(map(pt.as_tensor_variable, tensors), op.ndims_params, strict=True))


def _padded(result: TensorVariable, op: FamilyRV, tensors: Sequence) -> TensorVariable:
    """Give back the leading axes that `_as_parameter` dropped."""
    return pt.atleast_Nd(result, n=max(x.ndim - core for x, core in _ranked(op, tensors)))


def _resized(point: TensorVariable, size: Any, op: FamilyRV, tensors: Sequence) -> TensorVariable:
    """Broadcast one value to a variable's shape."""
    batch = batch_zeros(*_ranked(op, tensors)) if rv_size_is_none(size) else pt.zeros(size)
    return spread(point, op.ndim_supp, batch)


def _transform_of(op: FamilyRV) -> Transform | None:
    """Return a named variable's default transform."""
    if not op.jumps:
        return op.family.default_transform
    return None if op.jumps.is_integer else NormalScore(op)


class Family(Continuous):
    """The base of the Wendland distributions.

    ``Family(name, ...)`` and ``Family.dist(...)`` work as for any PyMC distribution, and
    `custom_dist` builds the same node through `pm.CustomDist`. The other methods are the
    definition that both use. Their ``*params`` are what `parameters` returns. That list ends in
    any tail, the kernel unless it is C², the atoms' probabilities, and a record of `step` and
    `atoms` if there is either. As `pm.CustomDist` takes only tensors, the methods also take the
    kernel by keyword, and that record as `jumps`.

    Attributes
    ----------
    signature : str
        The shapes of the parameters, without a tail, and of the value, for `pm.CustomDist`.
    default_transform : Transform
        The map onto the support, for `pm.CustomDist`.
    """

    rv_op: ClassVar[FamilyRV]
    signature: ClassVar[str]
    default_transform: ClassVar[Transform]
    _transform: ClassVar[Any] = SupportInterval
    _only_c2: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.rv_op is not None:
            type(cls.rv_op).family = cls
            cls.signature = cls.rv_op.signature
            cls.default_transform = cls._transform(cls.rv_op)
            _register(cls)

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> TensorVariable:
        """Add a variable to the current model."""
        args, kwargs = cls._with_named_size(args, kwargs)
        return super().__new__(cls, name, *args, **cls._node_options(args, kwargs))

    @classmethod
    def dist(cls, *args: Any, **kwargs: Any) -> TensorVariable:
        """Return an unnamed variable, outside any model. The arguments are the class's."""
        params, options = cls._split(*cls._with_named_size(args, kwargs))
        return super().dist(params, **options)

    @classmethod
    def custom_dist(cls, name: str, *args: Any, **kwargs: Any) -> TensorVariable:
        """Add a variable to the current model through `pm.CustomDist`.

        The arguments are the class's. Its models cannot be unpickled in another process.
        """
        args, kwargs = cls._with_named_size(args, kwargs)
        params, options = cls._split(args, cls._node_options(args, kwargs))
        op, params = cls.rv_op.suited_to(params)
        # PyMC cannot transform the missing coordinates of a partly observed vector.
        if op.ndim_supp == 0 or options.get("observed") is None:
            options.setdefault("default_transform", _transform_of(op))
        # PyMC makes `random` a class attribute, where Python would bind a bare partial.
        methods = {
            method: staticmethod(partial(getattr(cls, method), kernel=op.kernel, jumps=op.jumps))
            for method in ("logp", "random", "support_point", *["logcdf"] * (op.ndim_supp == 0))
        }
        options = {"dtype": op.dtype, "signature": op.signature, **methods, **options}
        rv = pm.CustomDist(name, *params, class_name=cls.__name__, **options)
        if isinstance(rv.owner.op, CustomDistRV):  # Its class is this variable's alone.
            _register_extras(cls, type(rv.owner.op), lambda _: op)
        return rv

    @classmethod
    def parameters(cls, *args: Any, **kwargs: Any) -> list[Any]:
        """Convert the class's arguments to the ``*params`` of the other methods."""
        raise NotImplementedError

    @classmethod
    def logp(
        cls, value: Any, *params: Any, kernel: Any = None, jumps: Any = None
    ) -> TensorVariable:
        """Return the log-density at `value`: -inf outside the support."""
        (op, tensors), value = cls.rv_op.suited_to(params, kernel, jumps), _as_value(value)
        has_tail = len(tensors) - len(op.jumps.atoms) > len(cls.rv_op.inputs_sig)
        check_covering(value, tensors, has_tail=has_tail, has_jumps=bool(op.jumps))
        return _padded(cls._logp(op.distribution(None, None, *tensors), value), op, tensors)

    @classmethod
    def random(
        cls, *params: Any, rng: Any = None, size: Any = None, kernel: Any = None, jumps: Any = None
    ) -> np.ndarray:
        """Return exact draws for numeric parameters; `size` is the batch shape."""
        return draw_numbers(*cls.rv_op.suited_to(params, kernel, jumps), rng, size)

    @classmethod
    def support_point(
        cls, rv: TensorVariable, size: Any, *params: Any, kernel: Any = None, jumps: Any = None
    ) -> TensorVariable:
        """Return a starting value well inside the support."""
        op, tensors = cls.rv_op.suited_to(params, kernel, jumps)
        point = op.distribution(None, None, *tensors).support_point()
        dtype = "int64" if op.jumps.is_integer else pytensor.config.floatX
        return _resized(point.astype(dtype), size, op, tensors)

    @classmethod
    def _op_for(cls, params: Sequence) -> tuple[FamilyRV, list[TensorVariable]]:
        """Return the op for `params`, and their tensors as the densities take them."""
        op, tensors = cls.rv_op.suited_to(params)
        return op, list(map(_as_parameter, tensors, op.ndims_params))

    @classmethod
    def _density(cls, *params: Any) -> Any:
        """Return the continuous density that does the work."""
        (op, tensors), count = cls._op_for(params), len(cls.rv_op.inputs_sig)
        return cls._build(Shape(op.kernel, *tensors[count:]), *tensors[:count])

    @classmethod
    def _distribution(cls, *params: Any) -> Any:
        """Return what scores and draws a variable. For a vector, that is its density."""
        return cls._density(*params)

    @classmethod
    def _logp(cls, distribution: Any, value: TensorVariable) -> TensorVariable:
        stand_in = relaxed.ACTIVE.get()
        return stand_in.logp(distribution, value) if stand_in else distribution.logp(value)

    @classmethod
    def _build(cls, shape: Shape, *params: Any) -> Any:
        raise NotImplementedError

    @classmethod
    def _with_named_size(cls, args: tuple, kwargs: dict) -> tuple[tuple, dict]:
        """Warn of `epsilon` in the position where PyMC's own distributions take a spread."""
        names = list(inspect.signature(cls.parameters).parameters)
        is_last = names[len(args) - 1 : len(args)] == ["epsilon"] and "epsilon" not in kwargs
        if not is_last or args[-1] is None or cls._only_c2 or "given" in names:
            return args, kwargs
        spread = "sigma= for a standard deviation" if "sigma" in names else "cov= for a covariance"
        warn(
            f"{cls.__name__} reads a size without a keyword as epsilon, the inverse of the radius. "
            f"Write {spread}, or epsilon= if you mean that."
        )
        return args[:-1], {**kwargs, "epsilon": args[-1]}

    @classmethod
    def _split(cls, args: tuple, kwargs: dict) -> tuple[list[TensorVariable], dict]:
        """Return the family's parameters, and the keywords that are PyMC's."""
        rest = {key: value for key, value in kwargs.items() if key in _PYMC_KEYWORDS}
        ours = {key: value for key, value in kwargs.items() if key not in rest}
        if "mu" in ours:
            if "center" in ours:
                raise TypeError("mu is another name for center: pass only one of them.")
            ours["center"] = ours.pop("mu")
        if cls._only_c2 and "kernel" in ours:
            general = cls.__name__.removesuffix("C2")
            raise TypeError(f"{cls.__name__} takes no kernel; {general} does.")
        params = cls.parameters(*args, **ours)
        cls._check(params)
        return params, rest

    @classmethod
    def _check(cls, params: list) -> None:
        """Report what is wrong with the parameters now, rather than at first use."""
        cls._density(*params)

    @classmethod
    def _node_options(cls, args: tuple, kwargs: dict) -> dict:
        """Return the keywords for a named variable."""
        observed, transform = kwargs.get("observed"), kwargs.get("transform")
        if not isinstance(observed, Variable | None):
            kwargs = {**kwargs, "observed": as_numbers(observed)}
        if not isinstance(transform, Transform) or "default_transform" in kwargs:
            return kwargs
        # PyMC applies `transform` after the default one, but the user means it of the value.
        # Only an order survives that, and only if all entries take the same map.
        keeps = isinstance(transform, Ordered) and not transform.positive
        if keeps and cls.rv_op.ndim_supp == 0:
            return {**kwargs, "default_transform": replace(cls.default_transform, shared=True)}
        return {**kwargs, "default_transform": None}


class ScalarFamily(Family):
    """The base of the distributions of a scalar, with a CDF, quantiles, `step` and `atoms`."""

    #: Whether the last two parameters of the signature are `lower` and `upper`.
    _has_bounds: ClassVar[bool] = True

    @classmethod
    def logcdf(
        cls, value: Any, *params: Any, kernel: Any = None, jumps: Any = None, **_: Any
    ) -> TensorVariable:
        """Return the log of the probability at or below `value`."""
        op, tensors = cls.rv_op.suited_to(params, kernel, jumps)
        result = op.distribution(None, None, *tensors).log_tail(_as_value(value), above=False)
        return _padded(result, op, tensors)

    @classmethod
    def logccdf(
        cls, value: Any, *params: Any, kernel: Any = None, jumps: Any = None
    ) -> TensorVariable:
        """Return the log of the probability above `value`."""
        op, tensors = cls.rv_op.suited_to(params, kernel, jumps)
        result = op.distribution(None, None, *tensors).log_tail(_as_value(value), above=True)
        return _padded(result, op, tensors)

    @classmethod
    def icdf(
        cls, value: Any, *params: Any, kernel: Any = None, jumps: Any = None
    ) -> TensorVariable:
        """Return the least value with probability `value` at or below it."""
        op, tensors = cls.rv_op.suited_to(params, kernel, jumps)
        return _padded(op.distribution(None, None, *tensors).icdf(_as_value(value)), op, tensors)

    @classmethod
    def _density(cls, *params: Any) -> Any:
        return cls._distribution(*params).density

    @classmethod
    def _distribution(cls, *params: Any) -> ScalarDistribution:
        (op, tensors), count = cls._op_for(params), len(cls.rv_op.inputs_sig)
        first_share = len(tensors) - len(op.jumps.atoms)
        own, shape = tensors[:count], Shape(op.kernel, *tensors[count:first_share])
        bounds = own[-2:] if cls._has_bounds else list(map(_as_value, as_bounds(None, None)))
        if cls._has_bounds:
            own[-2:] = op.jumps.domain(*bounds)
        grid, shares = op.jumps.grid(*bounds), tensors[first_share:]
        return ScalarDistribution(cls._build(shape, *own), op.jumps, grid, shares)

    @classmethod
    def _logp(cls, distribution: Any, value: TensorVariable) -> TensorVariable:
        return distribution.logp(value)

    @classmethod
    def _check(cls, params: list) -> None:
        checks = cls._distribution(*params).jump_checks
        for message, holds in zip(checks, fixed_values(list(checks.values())), strict=True):
            if holds is not None and not holds.all():
                where = f" It fails in {describe_rows(~holds)}." if holds.size > 1 else ""
                raise ValueError(f"In {cls.__name__}, {message}.{where}")

    @classmethod
    def _check_observed(cls, values: np.ndarray, params: list) -> None:
        """Refuse data that no parameters could make possible. Missing values are NaN."""
        own = cls._distribution(*params)
        grid = Grid(1.0) if own.jumps.is_integer else own.grid
        is_off = None if grid is None else fixed_values([grid.is_off(_as_value(values), pt)])[0]
        if grid is not None and is_off is not None and is_off.any():
            first = np.broadcast_to(values, is_off.shape)[is_off][0]
            raise ValueError(
                f"observed is off the grid of step={grid.step:g} in "
                f"{describe_rows(np.atleast_1d(is_off))}, first with {first:.10g}. The grid goes "
                "through lower, or else upper, or else 0."
            )

    @classmethod
    def _node_options(cls, args: tuple, kwargs: dict) -> dict:
        options, params = super()._node_options(args, kwargs), cls._split(args, kwargs)[0]
        observed, jumps = options.get("observed"), cls._op_for(params)[0].jumps
        if jumps and isinstance(kwargs.get("transform"), Transform):
            raise ValueError("A variable with step or atoms cannot take a transform of your own.")
        values = fixed_values([observed])[0] if isinstance(observed, Variable) else observed
        if values is not None:
            cls._check_observed(values, params)
        if observed is None or not jumps.is_integer:
            return options
        return {**options, "observed": _as_integers(observed)}


class ConditionalFamily(ScalarFamily):
    """The base of the distributions whose first parameter is `given`."""

    @classmethod
    def _node_options(cls, args: tuple, kwargs: dict) -> dict:
        """Tie the shape to `given` rather than to `observed`, so that it follows `pm.set_data`."""
        kwargs = super()._node_options(args, kwargs)
        if kwargs.get("observed") is None or any(
            kwargs.get(key) is not None for key in ("shape", "size", "dims")
        ):
            return kwargs
        given = cls._split(args, kwargs)[0][0]
        shape = list(kwargs["observed"].shape)
        for axis in range(1, min(given.ndim, len(shape) + 1)):
            if given.type.shape[-axis - 1] is None:
                shape[-axis] = given.shape[-axis - 1]
        return {**kwargs, "shape": tuple(shape)}


def _register(family: type[Family]) -> None:
    """Tell PyMC about a family. Its metaclass would see only methods that are not inherited."""
    rv_type = type(family.rv_op)

    @_default_transform.register(rv_type)
    def default_transform(op: Any, rv: Any) -> Transform | None:
        if rv.name is not None:
            return _transform_of(op)
        if op.jumps:
            return None
        # An unnamed variable is a part of another, such as a `pm.Mixture`. That needs one map for
        # all its parts, so it gets the domain, as it does from `pm.TruncatedNormal`.
        bounded = op.ndim_supp == 0 and Domain(op)(*rv.owner.inputs) != (None, None)
        return Interval(bounds_fn=Domain(op)) if bounded else None

    @_support_point.register(rv_type)
    def support_point(op: Any, rv: Any, rng: Any, size: Any, *params: Any) -> TensorVariable:
        return family.support_point(rv, size, *params, op.kernel, op.jumps)

    @_logprob.register(rv_type)
    def logp(op: Any, values: Any, rng: Any, size: Any, *params: Any, **_: Any) -> TensorVariable:
        return resize_density(family.logp(values[0], *params, op.kernel, op.jumps), size)

    _register_extras(family, rv_type, lambda op: op)


def _register_extras(family: type[Family], rv_type: type, own_op: Callable) -> None:
    """Tell PyMC of the methods that both routes lack otherwise."""

    @_mean.register(rv_type)
    def mean(op: Any, rv: Any, rng: Any, size: Any, *params: Any) -> TensorVariable:
        return _resized(
            own_op(op).distribution(rng, size, *params).mean(), size, own_op(op), params
        )

    def register(dispatcher: Any, method: Any) -> None:
        @dispatcher.register(rv_type)
        def call(op: Any, value: Any, rng: Any, size: Any, *params: Any, **_: Any) -> Any:
            return resize_density(method(value, *params, own_op(op).kernel, own_op(op).jumps), size)

    if issubclass(family, ScalarFamily):
        register(_logcdf, family.logcdf)
        register(_logccdf, family.logccdf)
        register(_icdf, family.icdf)
