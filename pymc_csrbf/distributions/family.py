"""A family's one definition, and the two routes by which PyMC gets it."""

from collections.abc import Callable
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
from pymc.pytensorf import convert_observed_data
from pytensor.tensor import TensorVariable

from pymc_csrbf._compat import resize_density
from pymc_csrbf.distributions import relaxed
from pymc_csrbf.distributions.covering import check_covering
from pymc_csrbf.distributions.parameters import as_floats
from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.distributions.transforms import Domain, SupportInterval
from pymc_csrbf.distributions.variable import FamilyRV, draw_numbers
from pymc_csrbf.kernel import as_kernel
from pymc_csrbf.ops import batch_zeros, spread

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


class Family(Continuous):
    """The base of the Wendland distributions.

    ``Family(name, ...)`` and ``Family.dist(...)`` work as for any PyMC distribution, and
    `custom_dist` builds the same node through `pm.CustomDist`. The other methods are the
    definition that both use. Their ``*params`` are what `parameters` returns. That list ends in
    the tail if there is one, and then in the kernel unless it is C². As `pm.CustomDist` takes only
    tensors, the methods also take the kernel by keyword.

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
        return super().__new__(cls, name, *args, **cls._node_options(args, kwargs))

    @classmethod
    def dist(cls, *args: Any, **kwargs: Any) -> TensorVariable:
        """Return an unnamed variable, outside any model. The arguments are the class's."""
        params, options = cls._split(args, kwargs)
        return super().dist(params, **options)

    @classmethod
    def custom_dist(cls, name: str, *args: Any, **kwargs: Any) -> TensorVariable:
        """Add a variable to the current model through `pm.CustomDist`.

        The arguments are the class's. Its models cannot be unpickled in another process.
        """
        params, options = cls._split(args, cls._node_options(args, kwargs))
        op, params = cls.rv_op.suited_to(params)
        # PyMC cannot transform the missing coordinates of a partly observed vector.
        if op.ndim_supp == 0 or options.get("observed") is None:
            options.setdefault("default_transform", cls.default_transform)
        # PyMC makes `random` a class attribute, where Python would bind a bare partial.
        methods = {
            method: staticmethod(partial(getattr(cls, method), kernel=op.kernel))
            for method in ("logp", "logcdf", "random", "support_point")
            if hasattr(cls, method)
        }
        rv = pm.CustomDist(
            name, *params, **methods, signature=op.signature, class_name=cls.__name__, **options
        )
        if isinstance(rv.owner.op, CustomDistRV):  # Its class is this variable's alone.
            _register_extras(cls, type(rv.owner.op), lambda _: op.kernel)
        return rv

    @classmethod
    def parameters(cls, *args: Any, **kwargs: Any) -> list[Any]:
        """Convert the class's arguments to the ``*params`` of the other methods."""
        raise NotImplementedError

    @classmethod
    def logp(cls, value: Any, *params: Any, kernel: Any = None) -> TensorVariable:
        """Return the log-density at `value`: -inf outside the support."""
        density, value = cls._density(*params, kernel=kernel), _as_value(value)
        check_covering(value, params, has_tail=density.shape.tail is not None)
        relaxation = relaxed.ACTIVE.get()
        result = relaxation.logp(density, value) if relaxation else density.logp(value)
        return cls._padded(result, params)

    @classmethod
    def random(
        cls, *params: Any, rng: Any = None, size: Any = None, kernel: Any = None
    ) -> np.ndarray:
        """Return exact draws for numeric parameters; `size` is the batch shape."""
        return draw_numbers(*cls._op_for(params, kernel), rng, size)

    @classmethod
    def support_point(
        cls, rv: TensorVariable, size: Any, *params: Any, kernel: Any = None
    ) -> TensorVariable:
        """Return a starting value well inside the support."""
        return cls._resized(cls._density(*params, kernel=kernel).support_point(), size, params)

    @classmethod
    def _op_for(cls, params: tuple, kernel: Any = None) -> tuple[FamilyRV, list]:
        return cls.rv_op.suited_to(params, None if kernel is None else as_kernel(kernel))

    @classmethod
    def _density(cls, *params: Any, kernel: Any = None) -> Any:
        """Return the `Density` that does the work."""
        op, tensors = cls._op_for(params, kernel)
        tensors, count = (
            list(map(_as_parameter, tensors, op.ndims_params)),
            len(cls.rv_op.inputs_sig),
        )
        return cls._build(Shape(op.kernel, *tensors[count:]), *tensors[:count])

    @classmethod
    def _ranked(cls, params: tuple) -> list[tuple[TensorVariable, int]]:
        """Pair each tensor among `params` with its number of core axes."""
        op, tensors = cls._op_for(params)
        return list(zip(map(pt.as_tensor_variable, tensors), op.ndims_params, strict=True))

    @classmethod
    def _padded(cls, result: TensorVariable, params: tuple) -> TensorVariable:
        """Give back the leading axes that `_as_parameter` dropped."""
        return pt.atleast_Nd(result, n=max(x.ndim - core for x, core in cls._ranked(params)))

    @classmethod
    def _resized(cls, point: TensorVariable, size: Any, params: tuple) -> TensorVariable:
        """Broadcast one value to a variable's shape."""
        batch = batch_zeros(*cls._ranked(params)) if rv_size_is_none(size) else pt.zeros(size)
        return spread(point.astype(pytensor.config.floatX), cls.rv_op.ndim_supp, batch)

    @classmethod
    def _build(cls, shape: Shape, *params: Any) -> Any:
        raise NotImplementedError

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
        cls._density(*params)  # Reports shapes that do not match now, rather than at first use.
        return params, rest

    @classmethod
    def _node_options(cls, args: tuple, kwargs: dict) -> dict:
        """Return the keywords for a named variable."""
        transform = kwargs.get("transform")
        if not isinstance(transform, Transform) or "default_transform" in kwargs:
            return kwargs
        # PyMC applies `transform` after the default one, but the user means it of the value.
        # Only an order survives that, and only if all entries take the same map.
        keeps = isinstance(transform, Ordered) and not transform.positive
        if keeps and cls.rv_op.ndim_supp == 0:
            return {**kwargs, "default_transform": replace(cls.default_transform, shared=True)}
        return {**kwargs, "default_transform": None}


class ScalarFamily(Family):
    """The base of the distributions of a scalar, which have a CDF and quantiles."""

    @classmethod
    def logcdf(cls, value: Any, *params: Any, kernel: Any = None, **_: Any) -> TensorVariable:
        """Return the log of the probability at or below `value`."""
        return cls._log_tail(value, params, kernel, above=False)

    @classmethod
    def logccdf(cls, value: Any, *params: Any, kernel: Any = None) -> TensorVariable:
        """Return the log of the probability above `value`."""
        return cls._log_tail(value, params, kernel, above=True)

    @classmethod
    def icdf(cls, value: Any, *params: Any, kernel: Any = None) -> TensorVariable:
        """Return the least value with probability `value` at or below it."""
        return cls._padded(cls._density(*params, kernel=kernel).icdf(_as_value(value)), params)

    @classmethod
    def _log_tail(cls, value: Any, params: tuple, kernel: Any, above: bool) -> TensorVariable:
        line, value = cls._density(*params, kernel=kernel), _as_value(value)
        relaxation = relaxed.ACTIVE.get()
        if relaxation:
            return cls._padded(relaxation.log_tail(line, value, above), params)
        return cls._padded(line.log_tail(value, above), params)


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
        given = as_floats("given", args[0] if args else kwargs.get("given"))
        shape = list(convert_observed_data(kwargs["observed"]).shape)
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
            return family.default_transform
        # An unnamed variable is a part of another, such as a `pm.Mixture`. That needs one map for
        # all its parts, so it gets the domain, as it does from `pm.TruncatedNormal`.
        bounded = op.ndim_supp == 0 and Domain(op)(*rv.owner.inputs) != (None, None)
        return Interval(bounds_fn=Domain(op)) if bounded else None

    @_support_point.register(rv_type)
    def support_point(op: Any, rv: Any, rng: Any, size: Any, *params: Any) -> TensorVariable:
        return family.support_point(rv, size, *params, op.kernel)

    @_logprob.register(rv_type)
    def logp(op: Any, values: Any, rng: Any, size: Any, *params: Any, **_: Any) -> TensorVariable:
        return resize_density(family.logp(values[0], *params, op.kernel), size)

    _register_extras(family, rv_type, lambda op: op.kernel)


def _register_extras(family: type[Family], rv_type: type, kernel_of: Callable) -> None:
    """Tell PyMC of the methods that both routes lack otherwise."""

    @_mean.register(rv_type)
    def mean(op: Any, rv: Any, rng: Any, size: Any, *params: Any) -> TensorVariable:
        return family._resized(family._density(*params, kernel_of(op)).mean(), size, params)

    def register(dispatcher: Any, method: Any) -> None:
        @dispatcher.register(rv_type)
        def call(op: Any, value: Any, rng: Any, size: Any, *params: Any, **_: Any) -> Any:
            return resize_density(method(value, *params, kernel_of(op)), size)

    if issubclass(family, ScalarFamily):
        register(_logcdf, family.logcdf)
        register(_logccdf, family.logccdf)
        register(_icdf, family.icdf)
