"""Going between tensors with batch axes and the flat rows that the loops take."""

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable


def is_shared(tensor: TensorVariable, core_ndim: int) -> bool:
    """Tell whether `tensor` is the same for every row: its batch axes all have length 1."""
    return all(tensor.type.broadcastable[: tensor.ndim - core_ndim])


def core_of(tensor: TensorVariable, core_ndim: int) -> TensorVariable:
    """Drop the batch axes of a shared tensor."""
    return tensor.squeeze(tuple(range(tensor.ndim - core_ndim)))


def batch_zeros(*tensors: tuple[TensorVariable, int]) -> TensorVariable:
    """Return zeros in the broadcast batch shape of ``(tensor, core_ndim)`` pairs."""
    zeros = pt.zeros((), dtype="float64")
    for tensor, core_ndim in tensors:
        zeros += pt.zeros(
            [tensor.shape[axis] for axis in range(tensor.ndim - core_ndim)], "float64"
        )
    return zeros


def spread(tensor: TensorVariable, core_ndim: int, batch: TensorVariable) -> TensorVariable:
    """Broadcast the batch axes of `tensor` against those of `batch`."""
    return pt.second(pt.shape_padright(batch, core_ndim), tensor)


def as_rows(tensor: TensorVariable) -> TensorVariable:
    """Flatten all axes but the last; shape (n, d)."""
    if tensor.ndim <= 2:
        return pt.atleast_2d(tensor)
    rows = tensor.reshape((-1, tensor.shape[-1]))
    single = 1 if is_shared(tensor, 1) else None
    return pt.specify_shape(rows, (single, tensor.type.shape[-1]))


def shaped_like(flat: TensorVariable, batch: TensorVariable) -> TensorVariable:
    """Give a flat result the shape of `batch`."""
    if batch.ndim != 1:
        flat = flat.reshape(tuple(batch.shape), ndim=batch.ndim)
    return pt.specify_shape(flat, batch.type.shape) if batch.ndim else flat
