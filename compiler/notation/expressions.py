"""Syntax to terms."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, FP64, INT64, UINT64, Number, highest, lowest
from ..ir.errors import Error, Span
from ..ir.expr import Expr, Kind
from . import records
from . import syntax as s
from .arithmetic import Arithmetic, promoted
from .arranging import Arranging
from .control import branch
from .emitter import Emitter, quoted
from .expression_parser import ARG_REDUCTIONS
from .frame import Frame
from .indexing import Index, Indexing, integer
from .operations import Operations
from .terms import Container, PerEntry, Scalar, Strength, Term, describe, is_list
from .variables import Variable

AXES = ("row", "col")


def literal(number: Number, span: Span) -> Scalar:
    if isinstance(number, bool):
        return Scalar(ex.const(number, BOOL))
    if isinstance(number, float):
        return Scalar(ex.const(number, FP64), Strength.WEAK)
    if not lowest(INT64) <= number <= highest(UINT64):
        raise Error("this integer does not fit 64 bits", span, "write it as a float, with a `.0`")
    return Scalar(ex.const(number, UINT64)) if number > highest(INT64) else Scalar(ex.const(number), Strength.WEAK)


def whole(term: Term, span: Span) -> Term:
    if isinstance(term, PerEntry):
        fix = "combine it with a matrix, as in `A / d(row)` or `select(A, row < col)`"
        raise Error(f"`{span.text}` depends on an entry's position, but there are no entries here", span, fix)
    return term


def given(term: Term, test: Expr, holds: bool) -> Term:
    """An operand that matters only where a test holds, or fails. After `has(u, row)`, `u(row)` needs no entry."""
    if not isinstance(term, PerEntry):
        return term
    return dataclasses.replace(term, has=ex.assume(term.has, [test if holds else ex.negate(test)]))


class Evaluator:
    """Evaluates expressions in `frame`. Calls by name go to `call`."""

    frame: Frame

    def __init__(self, emitter: Emitter, module: s.Module, call: Callable[[str, s.Call], list[Term]]) -> None:
        self.emitter, self.call = emitter, call
        self.arithmetic = Arithmetic(emitter, module.operators, self._inline)
        self.operations = Operations(emitter, self.arithmetic)
        self.indexing = Indexing(emitter, self.operations)
        self.arranging = Arranging(self.indexing)
        self._bound: list[str] = []  # the subscripts of the reductions that are open
        self._checked = emitter.hindsight.checked

    def _inline(self, body: s.Expression, names: dict[str, Scalar]) -> Scalar:
        for node in s.walk(body):
            if isinstance(node, s.Product | s.Reduction | s.Brackets | s.Braces | s.Item | s.Slice):
                raise Error("an operator works on scalars only", node.span, "make it a `Function`")
        outer = self.frame
        self.frame = Frame(
            self.emitter, None, {name: Variable(Scalar(x.expr, x.strength)) for name, x in names.items()}
        )
        try:
            return self.scalar(body)
        finally:
            self.frame = outer

    @contextmanager
    def outside_reductions(self) -> Iterator[None]:
        """A called function does not see its caller's subscripts."""
        outer, self._bound = self._bound, []
        yield
        self._bound = outer

    def _spanned(self, node: s.Expression) -> Term:
        self.emitter.step()
        try:
            term = self._evaluate(node)
        except Error as error:
            error.blame(node.span)
            raise
        if not isinstance(node, s.Name):
            self._checked.add(node)
        return dataclasses.replace(term, span=node.span) if isinstance(term, Container) else term

    def anything(self, node: s.Expression) -> Term:
        """A scalar, a vector, a matrix or a list."""
        return whole(self._spanned(node), node.span)

    def operand(self, node: s.Expression) -> Term:
        """What an element-wise operator takes: a term, or something like `u(row)`."""
        if is_list(term := self._spanned(node)):
            raise Error(f"`{node.span.text}` is a list", node.span, f"pick an item: `{node.span.text}[0]`")
        return term

    def term(self, node: s.Expression) -> Term:
        """A scalar, a vector or a matrix."""
        return whole(self.operand(node), node.span)

    def axis_named(self, node: s.Expression) -> int | None:
        free = isinstance(node, s.Name) and self.frame.function and node.name not in self.frame.names
        return AXES.index(node.name) if isinstance(node, s.Name) and free and node.name in AXES else None

    def scalar(self, node: s.Expression) -> Scalar:
        if isinstance(term := self.term(node), Container):
            raise Error(f"expected a scalar, but this is {describe(term)}", node.span, "reduce it: `[+ u]`")
        return term

    def container(self, node: s.Expression, kind: Kind | None = None) -> Container:
        term = self.term(node)
        if isinstance(term, Scalar) or kind not in (None, term.kind):
            wanted = kind or "vector or a matrix"
            raise Error(f"expected a {wanted}, but this is {describe(term)}", node.span, f"give a {wanted}")
        return term

    def integer(self, node: s.Expression, role: str) -> Expr:
        return integer(self.term(node), node.span, role)

    def condition(self, node: s.Expression) -> Expr:
        """A scalar test. Here `u == v` on containers compares pattern and values."""
        match node:
            case s.Unary(op=s.Op(name="lnot")):
                return ex.negate(self.condition(node.operand))
            case s.Logic():
                return self._short_circuit(node, self.condition(node.left), self.condition)
            case s.Comparison(ops=(s.Op(name="eq" | "ne") as op,)):
                x, y = map(self.term, node.operands)
                if isinstance(x, Container) and isinstance(y, Container):
                    same = self.operations.equal(op, x, y)
                    return same if op.name == "eq" else ex.negate(same)
                term = self.operations.intersection(op, x, y)
            case _:
                term = self.term(node)
        if isinstance(term, Container):
            fix = "count its entries, as in `nvals(u) > 0`, or reduce it, as in `[lor u > 0]`"
            raise Error(f"a condition must be a scalar, but this is {describe(term)}", node.span, fix)
        if term.dtype.names:
            raise Error("a record is not a condition", node.span, f"test a field, as in `x.{term.dtype.names[0]} > 0`")
        return ex.cast(term.expr, BOOL)

    def _short_circuit(self, node: s.Logic, left: Expr, evaluate: Callable[[s.Expression], Expr]) -> Expr:
        frame, conjunction = self.frame, node.op.name == "land"
        with self.emitter.inside([]) as trial:
            right = evaluate(node.right)
        if frame.function is None or not any(isinstance(inner, g.Check) for inner in g.walk(trial)):
            self.emitter.splice(trial)
            return ex.call(node.op.name, left, right)

        def decide() -> None:
            self.emitter.splice(trial)
            frame.names["#test"] = Variable(Scalar(right))

        frame.names["#test"] = Variable(Scalar(ex.const(not conjunction, BOOL)))
        branch(frame, left if conjunction else ex.negate(left), decide, lambda: None)
        result = frame.names.pop("#test")
        assert isinstance(result, Variable) and isinstance(result.term, Scalar)
        return result.term.expr

    def _evaluate(self, node: s.Expression) -> Term:
        operations = self.operations
        match node:
            case s.Literal():
                return literal(node.number, node.span)
            case s.Name() if (axis := self.axis_named(node)) is not None:
                return PerEntry((ex.ROW, ex.COL)[axis], Strength.SIZE)
            case s.Name():
                return self.frame.lookup(node.name, node.span)
            case s.Transposed():
                x = self.term(node.operand)
                return operations.transpose(x) if isinstance(x, Container) else x
            case s.Unary():
                x = self.operand(node.operand)
                return _about(operations.intersection(node.op, x), [x] if node.op.name == "lnot" else [])
            case s.Logic():
                x = self.operand(node.left)
                if isinstance(x, Scalar) and not isinstance(x, PerEntry):
                    return Scalar(self._short_circuit(node, ex.cast(x.expr, BOOL), self.condition))
                y = self.operand(node.right)
                if isinstance(x, PerEntry):
                    y = given(y, ex.cast(x.expr, BOOL), node.op.name == "land")
                return _about(operations.binary(node.op, x, y), [x, y])
            case s.Binary():
                return operations.binary(node.op, self.operand(node.left), self.operand(node.right))
            case s.Comparison():
                terms = [self.operand(operand) for operand in node.operands]
                test, *rest = (operations.intersection(op, *terms[k : k + 2]) for k, op in enumerate(node.ops))
                for other in rest:
                    test = operations.intersection(s.Op(node.span, "land"), test, other)
                return _about(test, terms)
            case s.Product():
                return operations.product(node.monoid, node.op, self.term(node.left), self.term(node.right))
            case s.Reduction():
                return self.reduction(node, by_rows=False)
            case s.Call():
                results = self.results(node)
                if len(results) != 1:
                    raise Error(f"this call gives {len(results)} values", node.span, "take them as in `a, b = F(x)`")
                return results[0]
            case s.Record():
                return records.make(operations, node, [self.operand(value) for value in node.values])
            case s.Field():
                return records.field(operations, node, self.operand(node.operand))
            case s.Item():
                return self._item(node)
            case s.Brackets():
                return self._brackets(node)
            case s.Slice():
                raise Error("`:` belongs in the indices of a vector or matrix", node.span, "`range(k)` is 0 to k-1")
        raise Error("`{…}` builds a container, and stands alone", node.span, "write `C <- {I, J, X}`")

    def results(self, node: s.Call) -> list[Term]:
        """What a call or an extract gives."""
        callee = node.callee
        if isinstance(callee, s.Name):
            variable = self.frame.names.get(callee.name)
            if variable is None or (isinstance(variable, Variable) and isinstance(variable.term, Scalar)):
                return self.call(callee.name, node)
        x = self.term(callee)
        if isinstance(x, Scalar):
            raise Error(f"`{callee.span.text}` is a scalar, so it takes no index", node.span, "write `*` to multiply")
        if x.kind is Kind.VECTOR and len(node.args) == 1 and (axis := self.axis_named(node.args[0])) is not None:
            return [PerEntry(ex.at(x.value, axis == 1), Strength.STRONG, ex.has(x.value, axis == 1), ((axis, x),))]
        return [self.indexing.extract(x, self.indices(node.args, x, node.span), node.span)]

    def indices(self, nodes: tuple[s.Expression, ...], x: Container, span: Span) -> list[Index]:
        if len(nodes) == 1 and self._is_all(nodes[0]):
            nodes *= len(x.dims)
        if len(nodes) != len(x.dims):
            wanted = "one index" if len(x.dims) == 1 else "two indices"
            fix = "write `u(i)`" if len(x.dims) == 1 else "write `A(i, j)`, or `A(i, :)` for a row"
            raise Error(f"`{x.span.text}` is {describe(x)} and takes {wanted}, not {len(nodes)}", span, fix)
        axes = ("positions",) if len(x.dims) == 1 else ("rows", "columns")
        outer, self._checked = self._checked, set()  # or a misspelt call would seem to do better as an extract
        found = [self._index(*args, quoted(x.span)) for args in zip(nodes, x.dims, axes, strict=True)]
        self._checked = outer
        return found

    def _is_all(self, node: s.Expression) -> bool:
        return (isinstance(node, s.Slice) and not node.first) or (isinstance(node, s.Name) and node.name in self._bound)

    def _index(self, node: s.Expression, bound: Expr, axis: str, owner: str) -> Index:
        if self._is_all(node):
            return Index("all", bound)
        if isinstance(node, s.Slice) and node.first and node.last:
            first, last = self.integer(node.first, "an index"), self.integer(node.last, "an index")
            return self.indexing.range(first, last, node.span, bound, owner, axis)
        return self.indexing.index(self.anything(node), node.span, bound, owner, axis)

    def reduction(self, node: s.Reduction, by_rows: bool) -> Term:
        outer, self._bound = self._bound, [*self._bound, *node.subscripts]
        try:
            self._check_subscripts(node)
            x = self.term(node.operand)
        finally:
            self._bound = outer
        if isinstance(x, Scalar):
            fix = "drop the brackets; `[+ A]` is one number, and `[+_j A(:, j)]` has one for each row"
            raise Error("a reduction needs a vector or a matrix, not a scalar", node.operand.span, fix)
        if len(node.subscripts) > len(x.dims):
            raise Error(f"too many subscripts for {describe(x)}", node.span, "write `[+ u]`")
        whole = x.kind is Kind.VECTOR or len(node.subscripts) == 2 or not (node.subscripts or by_rows)
        transposed, op = not whole and bool(node.subscripts) and _axis(node) == 0, node.monoid
        if op.name in ARG_REDUCTIONS and op.name not in self.arithmetic.defined:
            best = records.ArgReduction(self.operations, op, x)
            return best.overall() if whole else best.by_rows(transposed)
        return self.operations.reduce(op, x) if whole else self.operations.reduce_rows(op, x, transposed)

    def _check_subscripts(self, node: s.Reduction) -> None:
        """Subscripts only mark axes, so `A(i, j) * B(j, i)` must not pass for what it looks like."""
        axes: dict[str, int] = {}
        for call in s.walk(node.operand):
            if isinstance(call, s.Call) and len(call.args) == 2 and all(map(self._is_all, call.args)):
                for axis, arg in enumerate(call.args):
                    if isinstance(arg, s.Name) and axes.setdefault(arg.name, axis) != axis:
                        fix = "transpose the operand, as in `B'(i, j)`; `diag(A)` is the diagonal"
                        raise Error(f"`{arg.name}` stands for both rows and columns", arg.span, fix)
        # An `i` or `j` with no value, as in `[+ u(i)]`, is more likely a subscript than a missing input.
        for arg in node.operand.args if isinstance(node.operand, s.Call) else ():
            if isinstance(arg, s.Name) and arg.name in ("i", "j") and arg.name not in (*self._bound, *self.frame.names):
                fix = "write `[+_i u(i)]` or `[+_ij A(i, j)]` for a scalar, `[+_j A(:, j)]` for one value a row"
                raise Error(f"`{arg.name}` has no value, and is not a subscript of this reduction", arg.span, fix)

    def _item(self, node: s.Item) -> Term:
        items = self.anything(node.name)
        if not isinstance(items, Container) or not is_list(items):
            fix = "an element is written with round brackets: `u(i)`, `A(i, j)`"
            raise Error(f"`{node.name.name}` is {describe(items)}, not a list", node.span, fix)
        index, length = self.integer(node.index, "a list's index"), self.length(items)
        message = f"index {{0}} is out of range: the list `{node.name.name}` has length {{1}}"
        diagnostic = g.Diagnostic(message, node.index.span, "items count from 0, and are written before they are read")
        self.emitter.check(ex.within(index, ex.ZERO, length), diagnostic, index, length)
        return self.item(items, index)

    def length(self, items: Container) -> Expr:
        return self.emitter.scalar(g.Property, INT64, items.value, "length")

    def item(self, items: Container, index: Expr) -> Term:
        if items.kind is Kind.SCALAR:
            return Scalar(self.emitter.scalar(g.Item, items.dtype, (), items.value, index))
        return self.emitter.container(g.Item, items.dtype, items.dims, items.value, index)

    def _brackets(self, node: s.Brackets) -> Term:
        if len(node.items) == 1 and isinstance(grouped := self.term(node.items[0]), Container):
            return grouped  # the paper also groups with square brackets
        items = [self.scalar(item) for item in node.items]
        widest = items[0] if items else Scalar(ex.ZERO)
        for item in items[1:]:
            strength = widest.strength if widest.strength is item.strength else Strength.STRONG
            widest = Scalar(ex.left(promoted(widest, item)), strength)
        dims = (ex.const(len(items)),)
        vector = self.emitter.empty(widest.dtype, dims)
        for k, item in enumerate(items):
            fields = vector.value, (ex.const(k),), ex.cast(item.expr, widest.dtype)
            vector = self.emitter.container(g.Put, widest.dtype, dims, *fields, op="setElement")
        self.emitter.lists.add(vector.value)
        return vector


def _about(test: Term, operands: list[Term]) -> Term:
    """Remembers what a comparison is about, for `select`."""
    subject = next((x for x in operands if isinstance(x, Container)), None)
    if isinstance(test, Scalar) or subject is None:
        return test
    return dataclasses.replace(test, subject=subject.subject or subject)


def _axis(node: s.Reduction) -> int:
    """The axis that one subscript runs over: where it stands in `A(:, j)`, or else by its name."""
    for inner in s.walk(node.operand):
        if isinstance(inner, s.Call) and len(inner.args) == 2:
            for axis, arg in enumerate(inner.args):
                if isinstance(arg, s.Name) and arg.name == node.subscripts:
                    return axis
    if node.subscripts not in ("i", "j"):
        raise Error(f"which axis is `{node.subscripts}`?", node.span, "write `[+_j A]` by rows, `[+_i A]` by columns")
    return "ij".index(node.subscripts)
