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


def append(leading: TensorVariable, last: TensorVariable, like: TensorVariable) -> TensorVariable:
    """Join `leading` (..., d - 1) and `last` (...) in the shape of `like` (..., d).

    JAX cannot differentiate `pt.concatenate` unless the lengths are static.
    """
    return pt.zeros_like(like)[..., :-1].set(leading)[..., -1].set(last)


def target_last(vectors: TensorVariable) -> TensorVariable:
    """Move entry 0 of the last axis to its end."""
    if d := vectors.type.shape[-1]:
        return pt.specify_shape(vectors[..., [*range(1, d), 0]], vectors.type.shape)
    return append(vectors[..., 1:], vectors[..., 0], vectors)


def merged(tensor: TensorVariable) -> TensorVariable:
    """Join the last two axes, of components and of their copies."""
    count, copies = tensor.type.shape[-2:]
    if 1 in (count, copies):
        return tensor.squeeze(-1 if copies == 1 else -2)
    batch = [n or tensor.shape[axis] for axis, n in enumerate(tensor.type.shape[:-2])]
    return tensor.reshape((*batch, count * copies if count and copies else -1))


def as_rows(tensor: TensorVariable) -> TensorVariable:
    """Flatten all axes but the last; shape (n, d)."""
    if tensor.ndim <= 2:
        return pt.atleast_2d(tensor)
    rows = tensor.reshape((-1, tensor.shape[-1]))
    single = 1 if is_shared(tensor, 1) else None
    return pt.specify_shape(rows, (single, tensor.type.shape[-1]))


def long_axes(tensor: TensorVariable) -> list[int]:
    """Return the axes that may be longer than 1."""
    return [axis for axis, single in enumerate(tensor.type.broadcastable) if not single]


def flatten(tensor: TensorVariable) -> TensorVariable:
    """Return a vector, without the reshaping that slows compiling wherever it can be avoided."""
    axes = long_axes(tensor)
    return tensor.ravel() if len(axes) > 1 else tensor.dimshuffle(axes[0] if axes else "x")


def shaped_like(flat: TensorVariable, batch: TensorVariable) -> TensorVariable:
    """Undo `flatten`, giving a result the shape of `batch`."""
    axes = long_axes(batch)
    if len(axes) > 1:
        flat = flat.reshape(tuple(batch.shape), ndim=batch.ndim)
    else:
        flat = flat if axes else pt.specify_shape(flat, (1,))
        flat = flat.dimshuffle([0 if axis in axes else "x" for axis in range(batch.ndim)])
    return pt.specify_shape(flat, batch.type.shape) if batch.ndim else flat
