"""Stand-ins for numbers and arrays, which emit LLVM instructions when they are used."""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

FLOAT, INT, BOOL = ir.DoubleType(), ir.IntType(64), ir.IntType(1)


class _Hint(ir.MDValue):
    """LLVM metadata that is never merged with an equal node."""

    def __init__(self, module: ir.Module, *operands: Any) -> None:
        super().__init__(module, operands, name=str(len(module.metadata)))

    def descr(self, buffer: list[str]) -> None:
        buffer.append("distinct ")
        super().descr(buffer)


class Emitter:
    """Where instructions go, and the `flags` that let LLVM reorder their arithmetic."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder
        self.flags: tuple[str, ...] = ()
        #: Within `independent_passes`, the tag of its loads and stores.
        self.accesses: _Hint | None = None

    @contextmanager
    def independent_passes(self) -> Iterator[None]:
        """Emit a loop's body, with the promise that no pass uses what another one stores."""
        module = self.builder.module
        self.accesses, loop = _Hint(module), _Hint(module)
        promise = _Hint(
            module, ir.MetaDataString(module, "llvm.loop.parallel_accesses"), self.accesses
        )
        loop.operands = (
            loop,
            promise,
            _Hint(module, ir.MetaDataString(module, "llvm.loop.unroll.runtime.disable")),
        )
        yield
        self.builder.block.terminator.set_metadata("llvm.loop", loop)
        self.accesses = None

    def tagged(self, access: ir.Instruction) -> ir.Instruction:
        """Return a load or a store, as part of any `independent_passes`."""
        if self.accesses is not None:
            access.set_metadata("llvm.access.group", self.accesses)
        return access

    def lifted(self, value: Any) -> Any:
        """Return constant numbers and arrays as stand-ins, also within a tuple."""
        if isinstance(value, tuple):
            return tuple(map(self.lifted, value))
        if isinstance(value, np.ndarray):
            module, kind = self.builder.module, ir.ArrayType(FLOAT, len(value))
            data = ir.GlobalVariable(module, kind, module.get_unique_name("constant"))
            data.initializer, data.linkage = kind(value.astype(float).tolist()), "internal"
            data.global_constant = True
            return Array(self, data.gep([INT(0), INT(0)]), (INT(len(value)),))
        for python, kind in (bool, BOOL), (int | np.integer, INT), (float, FLOAT):
            if isinstance(value, python):
                return Number(self, kind(float(value) if kind == FLOAT else int(value)))
        return value

    def call(self, name: str, *numbers: Any) -> "Number":
        """Call a function of floats, from LLVM or the C library."""
        module, kind = self.builder.module, ir.FunctionType(FLOAT, [FLOAT] * len(numbers))
        function = module.globals.get(name) or ir.Function(module, kind, name)
        values = [self.lifted(one).to(FLOAT) for one in numbers]
        return Number(self, self.builder.call(function, values, fastmath=self.flags))


def common_type(*numbers: "Number") -> ir.Type:
    """Return the type that holds all of these."""
    kinds = {one.value.type for one in numbers}
    return FLOAT if FLOAT in kinds else BOOL if kinds == {BOOL} else INT


def _binary(on_floats: str | None, on_ints: str | None, swapped: bool = False) -> Callable:
    def apply(self: "Number", other: Any) -> "Number":
        out = self.out
        pair = (out.lifted(other), self) if swapped else (self, out.lifted(other))
        kind = common_type(*pair)
        if on_floats and (kind == FLOAT or not on_ints):
            emit = getattr(out.builder, on_floats)
            return Number(out, emit(*(one.to(FLOAT) for one in pair), flags=out.flags))
        if kind == FLOAT or on_ints is None:
            raise TypeError(f"{on_ints} needs integers.")
        kind = kind if on_ints in ("and_", "or_") else INT
        # Without `nsw`, LLVM must allow for an index that wraps round, and may not vectorise.
        options = {"flags": ["nsw"]} if on_floats else {}
        return Number(out, getattr(out.builder, on_ints)(*(x.to(kind) for x in pair), **options))

    return apply


def _comparison(symbol: str) -> Callable:
    def apply(self: "Number", other: Any) -> "Number":
        builder, other = self.out.builder, self.out.lifted(other)
        if common_type(self, other) != FLOAT:
            return Number(self.out, builder.icmp_signed(symbol, self.to(INT), other.to(INT)))
        compare = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered
        return Number(self.out, compare(symbol, self.to(FLOAT), other.to(FLOAT)))

    return apply


class Number:
    """A float, an integer or a boolean. ``//`` and ``%`` are for integers that are not negative."""

    __array_ufunc__ = None

    def __init__(self, out: Emitter, value: Any) -> None:
        self.out, self.value = out, value

    __add__ = __radd__ = _binary("fadd", "add")
    __mul__ = __rmul__ = _binary("fmul", "mul")
    __sub__, __rsub__ = _binary("fsub", "sub"), _binary("fsub", "sub", swapped=True)
    __truediv__, __rtruediv__ = _binary("fdiv", None), _binary("fdiv", None, swapped=True)
    __floordiv__, __mod__ = _binary(None, "sdiv"), _binary(None, "srem")
    __lshift__, __rshift__ = _binary(None, "shl"), _binary(None, "ashr")
    __rrshift__ = _binary(None, "ashr", swapped=True)
    __and__ = __rand__ = _binary(None, "and_")
    __or__ = __ror__ = _binary(None, "or_")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = _comparison("=="), _comparison("!=")  # type: ignore[assignment]

    def __neg__(self) -> "Number":
        return self * -1

    def __abs__(self) -> "Number":
        return self.out.call("llvm.fabs.f64", self)

    def __pow__(self, power: int) -> "Number":
        if not isinstance(power, int) or power < 1:
            raise TypeError("A power must be a constant, positive integer.")
        if power == 1:
            return self
        half = self ** (power // 2)
        return half * half * self if power % 2 else half * half

    def __bool__(self) -> bool:
        raise TypeError("A function that branches on a number must be marked as a helper.")

    def to(self, kind: ir.Type) -> Any:
        """Return the LLVM value, converted as by `float`, `int` or `bool`."""
        builder, own = self.out.builder, self.value.type
        if kind == own:
            return self.value
        if kind == BOOL:
            return (self != 0).value
        if own == FLOAT:
            return builder.fptosi(self.value, kind)
        if kind == FLOAT:
            return (builder.uitofp if own == BOOL else builder.sitofp)(self.value, kind)
        widen = builder.zext if own == BOOL else builder.sext
        return (widen if kind.width > own.width else builder.trunc)(self.value, kind)

    def view(self, dtype: type) -> "Number":
        """Return the same bits as the other of ``np.float64`` and ``np.int64``."""
        kind = FLOAT if dtype is np.float64 else INT
        return Number(self.out, self.out.builder.bitcast(self.value, kind))


@dataclass
class Array:
    """A C-contiguous array. No index is checked, and only a constant one may be negative.

    Attributes
    ----------
    data, lengths
        LLVM values: a pointer, and one for each axis.
    memory
        Numba's record of the allocation, if the loop made this array; not in a view of it.
    """

    out: Emitter
    data: Any
    lengths: tuple
    memory: Any = None

    @property
    def shape(self) -> tuple[Number, ...]:
        """The axes' lengths."""
        return tuple(Number(self.out, length) for length in self.lengths)

    def ravel(self) -> "Array":
        """Return a flat view."""
        return Array(self.out, self.data, (math.prod(self.shape[1:], start=self.shape[0]).value,))  # type: ignore[arg-type,attr-defined]

    def _address(self, index: tuple) -> Any:
        flat: Any = None
        for at, length in zip((*index, *[0] * len(self.lengths)), self.shape, strict=False):
            at = length + at if isinstance(at, int) and at < 0 else self.out.lifted(at)
            if at.value.type == FLOAT:
                raise TypeError("An index must be an integer.")
            flat = at if flat is None else flat * length + at
        return self.out.builder.gep(self.data, [flat.to(INT)])

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) and index.step is None:
            start = 0 if index.start is None else index.start
            length = self.out.lifted((self.shape[0] if index.stop is None else index.stop) - start)
            return Array(self.out, self._address((start,)), (length.value, *self.lengths[1:]))
        index = index if isinstance(index, tuple) else (index,)
        if len(index) < len(self.lengths):
            return Array(self.out, self._address(index), self.lengths[len(index) :])
        return Number(self.out, self.out.tagged(self.out.builder.load(self._address(index))))

    def __setitem__(self, index: Any, value: Any) -> None:
        index = index if isinstance(index, tuple) else (index,)
        if len(index) != len(self.lengths):
            raise TypeError("An assignment must be to one entry.")
        number = self.out.lifted(value).to(FLOAT)
        self.out.tagged(self.out.builder.store(number, self._address(index)))


def leaves(value: Any, like: Any = None) -> list:
    """Return the LLVM values in a lifted `value`, widened to the types of those in `like`."""
    like = value if like is None else like
    if isinstance(value, tuple) and isinstance(like, tuple):
        return [leaf for pair in zip(value, like, strict=True) for leaf in leaves(*pair)]
    if isinstance(value, Array) and len(value.lengths) == len(like.lengths):
        return [value.data, *value.lengths]
    if isinstance(value, Number) and (value is like or common_type(value, like) == like.value.type):
        return [value.to(like.value.type)]
    if isinstance(value, Number | Array | tuple) or value is not like:
        raise TypeError("A variable must keep the type of its first value.")
    return []


def rebuilt(like: Any, values: Any) -> Any:
    """Undo `leaves`, taking the LLVM values from an iterator."""
    if isinstance(like, tuple):
        return tuple(rebuilt(part, values) for part in like)
    if isinstance(like, Array):
        return Array(like.out, next(values), tuple(next(values) for _ in like.lengths))
    return Number(like.out, next(values)) if isinstance(like, Number) else like


def select(condition: Number, one: Any, other: Any) -> Any:
    """Return `one` if `condition`, else `other`, without a branch."""
    out = condition.out
    one, other = out.lifted(one), out.lifted(other)
    like = widest([one, other])
    pairs = zip(leaves(one, like), leaves(other, like), strict=True)
    return rebuilt(like, (out.builder.select(condition.to(BOOL), *pair) for pair in pairs))


def widest(values: list) -> Any:
    """Return a value of the type that holds each of some lifted `values`."""
    if isinstance(values[0], tuple):
        return tuple(widest(list(parts)) for parts in zip(*values, strict=True))
    if isinstance(values[0], Number):
        return Number(values[0].out, common_type(*values)(None))
    return values[0]


def _extreme(beats: Callable) -> Callable:
    def find(out: Emitter, best: Any, *others: Any) -> Any:
        for other in others:
            best = select(beats(out.lifted(other), best), other, best)
        return best

    return find


def _converting(kind: ir.Type) -> Callable:
    return lambda out, number: Number(out, number.to(kind))


def _calling(name: str) -> Callable:
    return lambda out, *numbers: out.call(name, *numbers)


#: What stands for each function that cannot take stand-ins itself.
FUNCTIONS: dict[Any, Callable] = {
    len: lambda out, values: values.shape[0] if isinstance(values, Array) else len(values),
    min: _extreme(operator.lt),
    max: _extreme(operator.gt),
    int: _converting(INT),
    np.int64: _converting(INT),
    np.int32: _converting(ir.IntType(32)),
    np.float64: _converting(FLOAT),
    math.isnan: lambda out, number: number != number,
    math.expm1: _calling("expm1"),
    **{getattr(math, x): _calling(f"llvm.{x}.f64") for x in ("sqrt", "exp", "log", "copysign")},
}
