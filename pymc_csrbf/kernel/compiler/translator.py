"""From the source of a loop and its helpers to LLVM instructions, in one walk.

Numba's own front end spends about 10 ms on a line, which made a first fit wait 15 s. The loops need
little of it: numbers, contiguous arrays and tuples; ``for``, ``while`` and ``if``; and calls of
helpers, which are inlined. Any other function simply runs, on stand-ins, so that a formula is
written once for arrays, PyTensor graphs and loops, and a kernel's coefficients become constants.

What is not supported is a `TypeError` when the loop is compiled. Every loop is also plain Python,
which the tests compare it with.
"""

import ast
import builtins
import inspect
import operator
import textwrap
from collections import ChainMap, Counter
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cache
from typing import Any

import numpy as np

from pymc_csrbf.kernel.compiler.values import (
    BOOL,
    FUNCTIONS,
    Array,
    Emitter,
    Number,
    leaves,
    rebuilt,
    select,
    widest,
)

_OPERATORS: dict[type, Callable] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.Not: lambda value: value == 0,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
#: Each helper, with the flags that let LLVM reorder its arithmetic.
HELPERS: dict[Callable, tuple[str, ...]] = {}


@cache
def _parsed(function: Callable) -> tuple[ast.FunctionDef, Counter]:
    """Return a function's tree, and how many places assign each name."""
    tree: Any = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    ast.increment_lineno(tree, function.__code__.co_firstlineno - 1)
    stored = (x for x in ast.walk(tree) if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store))
    return tree, Counter(name.id for name in stored)


def _is_constant(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return not isinstance(value, Number | Array)


def _is_innermost(node: ast.stmt) -> bool:
    return [x for x in ast.walk(node) if isinstance(x, ast.For | ast.While)] == [node]


class Translator(ast.NodeVisitor):
    """One call of a function. Visiting a statement emits it; an expression also gives its value.

    Parameters
    ----------
    out : Emitter
    runtime : object
        Its ``allocate(shape, zeroed)`` and ``fail(error)`` emit what needs Numba's runtime.
    depth : int
        How many branches and loops the call lies in.
    """

    def __init__(self, out: Emitter, runtime: Any, function: Callable, depth: int = 0) -> None:
        self.out, self.builder, self.runtime, self.function = out, out.builder, runtime, function
        self.depth = self.outer_depth = depth
        self.tree, self.assignments = _parsed(function)
        # A name with one value keeps it. The others live on the stack, beside their first value.
        self.fixed: dict[str, Any] = {}
        self.variables: dict[str, tuple[Any, list]] = {}
        self.loops: list[tuple] = []
        self.returns: list[tuple[Any, Any]] = []

    def call(self, arguments: Sequence) -> Any:
        """Emit the function's body, and return its result."""
        outer, self.out.flags = self.out.flags, HELPERS.get(self.function, ())
        for parameter, value in zip(self.tree.args.args, arguments, strict=True):
            self._bind(parameter.arg, value, is_fixed=not self.assignments[parameter.arg])
        if self._run(self.tree.body):
            self.returns.append((None, self.builder.block))
        self.out.flags = outer
        return self._joined(self.returns)

    def _run(self, statements: list[ast.stmt], deeper: int = 0) -> bool:
        """Emit statements, and tell whether control goes on after them."""
        self.depth += deeper
        for statement in statements:
            try:
                if is_last := self.visit(statement) is False:
                    break
            except Exception as error:
                error.add_note(f"In line {statement.lineno} of {self.function.__module__}.")
                raise
        self.depth -= deeper
        return not (statements and is_last)

    def _joined(self, ends: list[tuple[Any, Any]]) -> Any:
        """Go on from several open blocks, each with a value; return that of the one taken."""
        if len(ends) == 1:
            self.builder.position_at_end(ends[0][1])
            return ends[0][0]
        values, after = [self.out.lifted(value) for value, _ in ends], self._block()
        like, columns = widest(values), []
        for value, (_, block) in zip(values, ends, strict=True):
            self.builder.position_at_end(block)
            columns.append(leaves(value, like))
            self.builder.branch(after)
        self.builder.position_at_end(after)
        joined = [self.builder.phi(leaf.type) for leaf in columns[0]]
        for column, (_, block) in zip(columns, ends, strict=True):
            for phi, leaf in zip(joined, column, strict=True):
                phi.add_incoming(leaf, block)
        return rebuilt(like, iter(joined))

    def _block(self) -> Any:
        return self.builder.append_basic_block()

    def _either(self, test: Any, *arms: Callable[[], Any]) -> list[tuple[Any, Any]]:
        """Emit the two arms of a test, or the one that a constant picks; leave them open."""
        if not isinstance(test, Number):
            return [(arms[not test](), self.builder.block)]
        blocks, ends = (self._block(), self._block()), []
        self.builder.cbranch(test.to(BOOL), *blocks)
        self.depth += 1
        for block, arm in zip(blocks, arms, strict=True):
            self.builder.position_at_end(block)
            ends.append((arm(), self.builder.block))
        self.depth -= 1
        return ends

    def _repeat(self, node: ast.For | ast.While, test: Callable[[], tuple]) -> None:
        head, inside, after = self._block(), self._block(), self._block()
        self.builder.branch(head)
        self.builder.position_at_end(head)
        goes_on, enter = test()
        self.builder.cbranch(self.out.lifted(goes_on).to(BOOL), inside, after)
        self.builder.position_at_end(inside)
        enter()
        self.loops.append((head, after))
        vectorises = "reassoc" in self.out.flags and _is_innermost(node)
        with self.out.independent_passes() if vectorises else nullcontext():
            if self._run(node.body, deeper=1):
                self.builder.branch(head)
        self.loops.pop()
        self.builder.position_at_end(after)

    def _bind(self, name: str, value: Any, is_fixed: bool = False) -> None:
        if is_fixed:
            self.fixed[name] = value
            return
        value = self.out.lifted(value)
        if name not in self.variables:
            with self.builder.goto_entry_block():
                self.builder.position_at_start(self.builder.block)
                self.variables[name] = value, [self.builder.alloca(x.type) for x in leaves(value)]
        like, slots = self.variables[name]
        for leaf, slot in zip(leaves(value, like), slots, strict=True):
            self.builder.store(leaf, slot)

    def _read(self, name: str) -> Any:
        if name in self.variables:
            like, slots = self.variables[name]
            return rebuilt(like, map(self.builder.load, slots))
        if name in self.fixed or name in self.assignments:
            return self.fixed[name]
        return ChainMap(self.function.__globals__, vars(builtins))[name]

    def _assign(self, target: Any, value: Any) -> None:
        if isinstance(target, ast.Tuple):
            for pair in zip(target.elts, value, strict=True):
                self._assign(*pair)
        elif isinstance(target, ast.Subscript):
            self.visit(target.value)[self.visit(target.slice)] = value
        elif target.id != "_":
            # Outside any branch or loop, the only assignment comes before every use.
            is_only = self.assignments[target.id] == 1 and target.id not in self.variables
            self._bind(target.id, value, is_only and self.depth == self.outer_depth)

    def generic_visit(self, node: ast.AST) -> Any:
        """Refuse whatever has no method below."""
        raise TypeError(f"A compiled loop cannot hold {ast.unparse(node)!r}.")

    # Statements. Each returns False if control does not go on after it.

    def visit_Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def visit_Assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        for target in node.targets:
            self._assign(target, value)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        apply = _OPERATORS[type(node.op)]
        self._assign(node.target, apply(self.visit(node.target), self.visit(node.value)))

    def visit_If(self, node: ast.If) -> bool:
        arms = lambda: self._run(node.body), lambda: self._run(node.orelse)
        ends = self._either(self.visit(node.test), *arms)
        if ends := [(None, block) for goes_on, block in ends if goes_on]:
            self._joined(ends)
        return bool(ends)

    def visit_While(self, node: ast.While) -> None:
        self._repeat(node, lambda: (self.visit(node.test), lambda: None))

    def visit_For(self, node: ast.For) -> None:
        call, items, counter = node.iter, None, f"counter {id(node)}"
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "range":
            ends = [*map(self.visit, call.args)]
        else:
            ends = [len(items := self.visit(call))]
        start, stop, step = (0, *ends, 1) if len(ends) == 1 else (*ends, 1)[:3]

        def test() -> tuple:
            at = self._read(counter)

            def enter() -> None:
                self._bind(counter, at + step)
                self.depth += 1
                self._assign(node.target, at if items is None else _item(items, at))
                self.depth -= 1

            return at > stop if _is_constant(step) and step < 0 else at < stop, enter

        self._bind(counter, start)
        self._repeat(node, test)

    def visit_Continue(self, node: ast.Continue) -> bool:
        self.builder.branch(self.loops[-1][0])
        return False

    def visit_Break(self, node: ast.Break) -> bool:
        self.builder.branch(self.loops[-1][1])
        return False

    def visit_Return(self, node: ast.Return) -> bool:
        self.returns.append((node.value and self.visit(node.value), self.builder.block))
        return False

    def visit_Raise(self, node: Any) -> bool:
        self.runtime.fail(self.visit(node.exc))
        return False

    # Expressions.

    def visit_Constant(self, node: ast.Constant) -> Any:
        return node.value

    def visit_Name(self, node: ast.Name) -> Any:
        return self._read(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        return getattr(self.visit(node.value), node.attr)

    def visit_Tuple(self, node: ast.Tuple) -> tuple:
        return tuple(map(self.visit, node.elts))

    def visit_Slice(self, node: ast.Slice) -> slice:
        return slice(*(end and self.visit(end) for end in (node.lower, node.upper, node.step)))

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        values, index = self.visit(node.value), self.visit(node.slice)
        if isinstance(index, Number) and isinstance(values, tuple):
            return _item(values, index)
        return (values if _is_constant(index) else self.out.lifted(values))[index]

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        return _OPERATORS[type(node.op)](self.visit(node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        return _OPERATORS[type(node.op)](self.visit(node.left), self.visit(node.right))

    def visit_Compare(self, node: ast.Compare) -> Any:
        values, result = [*map(self.visit, (node.left, *node.comparators))], True
        for op, left, right in zip(node.ops, values, values[1:], strict=False):
            result = _OPERATORS[type(op)](left, right) & result
        return result

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        """Return a boolean, where Python would return one of the operands."""
        first, is_or = self.visit(node.values[0]) != 0, isinstance(node.op, ast.Or)
        if len(node.values) == 1:
            return first
        arms = lambda: is_or, lambda: self.visit(ast.BoolOp(node.op, node.values[1:]))
        return self._joined(self._either(first, *(arms if is_or else arms[::-1])))

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        arms = lambda: self.visit(node.body), lambda: self.visit(node.orelse)
        test = self.visit(node.test)
        if self.out.accesses is not None and isinstance(test, Number):
            # Within a branch a load would be masked, which is slow.
            return select(test, *(arm() for arm in arms))
        return self._joined(self._either(test, *arms))

    def visit_Call(self, node: ast.Call) -> Any:
        function, arguments = self.visit(node.func), tuple(map(self.visit, node.args))
        if node.keywords:
            self.generic_visit(node)
        if function in HELPERS:
            return Translator(self.out, self.runtime, function, self.depth).call(arguments)
        if function in (np.empty, np.zeros):
            if self.depth:
                raise TypeError("An array cannot be allocated inside a loop or a branch.")
            return self.runtime.allocate(arguments[0], function is np.zeros)
        if function in FUNCTIONS and not _is_constant(arguments):
            return FUNCTIONS[function](self.out, *arguments)
        # A formula's terms are in the order that keeps its digits.
        outer, self.out.flags = self.out.flags, ("contract",)
        result = function(*arguments)
        self.out.flags = outer
        return result


def _item(items: tuple, index: Number) -> Any:
    result = items[0]
    for at, item in enumerate(items[1:], 1):
        result = select(index == at, item, result)
    return result
