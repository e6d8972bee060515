"""A NumPy function as a step of a PyTensor graph."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.graph.rewriting.basic import graph_rewriter
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify
from pytensor.tensor import TensorType, as_tensor_variable


class Callback(Op):
    """Calls ``function(subject, *arrays)``, which has no gradient.

    Parameters
    ----------
    function : callable
        It returns a tuple of arrays.
    subject : object
    types : tuple of TensorType, optional
        Those of the results. By default there is one, of the first array's type and shape.
    """

    __props__ = ("function", "subject", "types")

    def __init__(
        self, function: Callable, subject: Any, types: tuple[TensorType, ...] | None = None
    ) -> None:
        self.function, self.subject, self.types = function, subject, types

    def __str__(self) -> str:
        return self.function.__name__.strip("_")

    def make_node(self, *inputs: Any) -> Apply:
        """Return the node."""
        tensors = [as_tensor_variable(x).astype("float64") for x in inputs]
        return Apply(self, tensors, [kind() for kind in self.types or [tensors[0].type]])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        """Call the function."""
        for output, value in zip(outputs, self.function(self.subject, *inputs), strict=True):
            output[0] = np.array(value, dtype="float64", order="C")

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list:
        """Say that there is no gradient, so that PyMC chooses a sampler that needs none."""
        reason = "A variable with atoms, a grid or holes in its inputs has no gradient."
        return [grad_not_implemented(self, i, x, reason) for i, x in enumerate(inputs)]

    L_op = pullback


class CallbackWithSlopes(Callback):
    """A `Callback` whose results are a scalar and then its gradient in each input."""

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list:
        """Return the gradient of the first result; that of the others is not known."""
        if not all(isinstance(one.type, DisconnectedType) for one in cotangents[1:]):
            return super().pullback(inputs, outputs, cotangents)
        return [cotangents[0] * slope for slope in outputs[1:]]

    L_op = pullback


@numba_funcify.register(Callback)
def _in_object_mode(op: Callback, node: Apply, **kwargs: Any) -> Callable:
    # The function spends its time in compiled loops, so the warning of slowness would mislead.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return generate_fallback_impl(op, node, **kwargs)


@graph_rewriter
def _link_to_jax(fgraph: Any) -> None:
    """Import JAX only for those who use it: every graph is rewritten before JAX gets it."""
    import jax
    from pytensor.link.jax.dispatch import jax_funcify

    @jax_funcify.register(Callback)
    def call_back(op: Callback, **kwargs: Any) -> Callable:
        if op.types is not None:
            raise NotImplementedError(
                "JAX cannot fill the holes of pm.Data; use pm.model.transform.optimization."
                "freeze_dims_and_data first."
            )

        # Single precision, unless JAX is set to double.
        dtype = jax.dtypes.canonicalize_dtype("float64")

        def call(*arrays: Any) -> np.ndarray:
            inputs = (np.asarray(array, "float64") for array in arrays)
            return np.asarray(op.function(op.subject, *inputs)[0], dtype)

        return lambda *arrays: jax.pure_callback(
            call,
            jax.ShapeDtypeStruct(arrays[0].shape, dtype),
            *arrays,
            vmap_method="sequential",
        )


optdb.register("csrbf_link_callback_to_jax", _link_to_jax, "jax", position=0.2)
