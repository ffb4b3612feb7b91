"""Nodes of the graph back to notation, so that a plan can show what the optimiser made of a formula."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import fields
from ..ir.expr import At, Call, Cast, Choose, Const, Expr, Has, Kind, Ref, Slot, Value
from ..ir.operators import COMPARISONS, SYMBOLS

_SYMBOLS = {name: symbol for symbol, name in (SYMBOLS | COMPARISONS).items()}
_LONGEST = 400  # characters of any part
_ELIDED = "…"


def _grouped(text: str) -> str:
    """In brackets, unless it is one term."""
    outer = text
    while (shorter := re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", outer)) != outer:
        outer = shorter
    return f"({text})" if " " in outer else text


def _record(x: Expr, texts: list[str]) -> str:
    return f"({', '.join(f'{name} = {text}' for name, text in zip(fields(x.dtype), texts, strict=True))})"


def _number(x: Const) -> str:
    if parts := ex.fields_of(x):
        return _record(x, [_number(part) for part in parts.values() if isinstance(part, Const)])
    return str(x.number).upper() if isinstance(x.number, bool) else f"{x.number:g}"


class Unparser:
    """Casts are left out, and so is whatever the notation has no short way to say."""

    def __init__(self, defined: Mapping[Value, g.Op]) -> None:
        self._defined = defined
        self._texts: dict[Value, str] = {}

    def value(self, x: Value) -> str:
        if x not in self._texts:
            text = x.name or (self.node(self._defined[x]) if x in self._defined else _ELIDED)
            self._texts[x] = text if len(text) <= _LONGEST else _ELIDED
        return self._texts[x]

    def operand(self, x: Value, transposed: bool = False) -> str:
        return _grouped(self.value(x)) + "'" * transposed

    def node(self, node: g.Op) -> str:
        match node:
            case g.Let():
                return self.expression(node.value)
            case g.Property(what="iso value"):
                return f"[any {self.value(node.x)}]"
            case g.Property(what="nrows" | "ncols"):
                return f"{'size' if node.x.kind is Kind.VECTOR else node.what}({self.value(node.x)})"
            case g.Count():
                return f"nvals({self.value(node.x)})"
            case g.Reduce():
                return f"[{_SYMBOLS.get(node.monoid.name, node.monoid.name)} {self.value(node.x)}]"
            case g.Element(part="has"):
                return f"has({self.value(node.x)}, {self._indices(node.at)})"
            case g.Element() | g.Gather():
                diagonal = node.at == (ex.ROW, ex.ROW)
                return (
                    f"diag({self.value(node.x)})" if diagonal else f"{self.operand(node.x)}({self._indices(node.at)})"
                )
            case g.Rows():
                rows, columns = map(self._index, (node.pick, ex.call("plus", ex.ROW, node.shift)), node.dims)
                return f"{self.operand(node.x)}({rows}, {columns})"
            case g.Transpose() | g.AsRow():
                return self.operand(node.x, transposed=True)
            case g.Indices():
                return self.value(node.x)
            case g.Map():
                return self._map(node.present, node.value, node.out.kind)
            case g.Scatter():
                return f"{{{self._index(node.to, node.count)}}}"
            case g.Spread():
                entries = self._map(node.present, node.value, Kind.VECTOR)
                return f"diag({entries})" if node.to is ex.ROW else entries
            case g.MatVec() | g.MatMat():
                text = self._product(node)
                masks = [self.value(x) for x in node.mask.values if not x.is_scalar and x.kind is Kind.MATRIX]
                return f"{_grouped(text)} first {_grouped(masks[0])}" if masks and isinstance(node.mask, Has) else text
            case g.Kron():
                return self._terms(
                    "plus" if ex.operands_of(ex.uncast(node.term), "times") else "any",
                    node.term,
                    self.operand(node.x),
                    self.operand(node.y),
                )
        return _ELIDED

    def _product(self, node: g.MatVec | g.MatMat) -> str:
        if isinstance(node, g.MatMat):
            if isinstance(picker := self._defined.get(node.y), g.Spread) and picker.to is not ex.ROW:
                return f"{self.operand(node.x)}(:, {self._index(picker.to)})"
            return self._terms(node.monoid.name, node.term, self.operand(node.x), self.operand(node.y, node.transposed))
        matrix = self.operand(node.matrix)
        if node.vector is None:
            entries = (
                f"{matrix} pair TRUE"
                if node.term.uniform
                else self.expression(node.term, {"left": self.value(node.matrix)})
            )
            return f"[{_SYMBOLS.get(node.monoid.name, node.monoid.name)}_{'ji'[node.transposed]} {entries}]"
        if isinstance(unit := self._defined.get(node.vector), g.Put) and not node.vector.name:
            at = self.expression(unit.at[0])
            return f"{matrix}({f'{at}, :' if node.transposed else f':, {at}'})"
        return self._terms(node.monoid.name, node.term, matrix, self.operand(node.vector), node.transposed)

    def _terms(self, monoid: str, term: Expr, left: str, right: str, turned: bool = False) -> str:
        """A product. What its term does to each entry alone is shown on that operand."""
        term, names = ex.uncast(term), {"left": left, "right": right}
        sides = [{leaf.name for leaf in x.leaves if isinstance(leaf, Slot)} for x in (term, *term.children)]
        name, parts = "pair" if term.uniform else "secondi" if term is ex.INNER else "f", {}
        if isinstance(term, Call) and sorted(map(sorted, sides[1:])) == [["left"], ["right"]]:
            name, parts = term.op.name, {min(side): x for side, x in zip(sides[1:], term.args, strict=True)}
            swapped = (sides[1] == {"right"}) != turned and not term.op.commutative
            name = "f" if swapped else name
        elif sides[0] in ({"left"}, {"right"}):
            name, parts = "first" if (sides[0] == {"left"}) != turned else "second", {min(sides[0]): term}
        operands = [_grouped(self.expression(parts[side], names)) if side in parts else names[side] for side in names]
        first, second = operands[::-1] if turned else operands
        return f"{first} {_SYMBOLS.get(monoid, monoid)}.{'*' if name == 'times' else name} {second}"

    def _indices(self, at: g.Dims) -> str:
        return ", ".join(map(self._index, at))

    def _index(self, at: Expr, count: Expr | None = None) -> str:
        if at.uniform or (at is ex.ROW and (count is None or self._is_dimension(count))):
            return ":" if at is ex.ROW else self.expression(at)
        if lists := [leaf.value for leaf in at.leaves if isinstance(leaf, At)]:
            return self.value(lists[0])
        first = ex.substitute(at, {ex.ROW: ex.ZERO})
        last = _ELIDED if count is None else self.expression(ex.call("minus", ex.call("plus", first, count), ex.ONE))
        return f"{self.expression(first)}:{last}"

    def _is_dimension(self, size: Expr) -> bool:
        return isinstance(size, Ref) and isinstance(self._defined.get(size.value), g.Property)

    def _map(self, present: Expr, value: Expr, kind: Kind) -> str:
        if value is ex.ROW and present is ex.TRUE:
            return "range(n)"
        leaves = [leaf for leaf in (*present.leaves, *value.leaves) if isinstance(leaf, Has | At)]
        names = {
            x: f"{self.operand(x.value)}({('row', 'col')[x.by_column]})"
            if x.value.kind is not kind
            else self.value(x.value)
            for x in leaves
        }
        required = [x for x in ex.conjuncts(present) if isinstance(x, Has)]
        everywhere: dict[Expr, Expr] = {leaf: ex.TRUE for leaf in leaves if isinstance(leaf, Has)}
        meet = len(required) == len(everywhere)
        value, test = ex.substitute(value, everywhere), ex.substitute(present, everywhere)
        test = ex.both(*(x for x in ex.conjuncts(test) if not self._asks_for_entries(x)))
        patterns = [names[x] for x in required if ex.at(x.value, x.by_column) not in (*value.leaves, *test.leaves)]
        text = self.expression(value, names, meet)
        for pattern in patterns:
            text = pattern if text == "TRUE" and len(patterns) > 1 else f"{_grouped(pattern)} second {_grouped(text)}"
        return text if isinstance(test, Const) else f"select({text}, {self.expression(test, names)})"

    def _asks_for_entries(self, test: Expr) -> bool:
        counts = [self._defined.get(value) for value in test.values]
        return bool(counts) and all(isinstance(count, g.Count) and not count.out.name for count in counts)

    def expression(self, root: Expr, names: Mapping[Any, str] = {}, meet: bool = False) -> str:
        """`names` has those of entries and slots. With `meet`, containers are combined only where both have entries."""
        texts: dict[Expr, str] = {}
        for x in ex.walk(root):
            args = [texts[child] for child in x.children]
            match x:
                case Const():
                    text = _number(x)
                case Ref():
                    text = self.value(x.value)
                case Has() | At():
                    text = names.get(x) or self.value(x.value)
                case Slot():
                    text = names.get(x.name, x.name)
                case Cast():
                    text = args[0]
                case ex.Record():
                    text = _record(x, args)
                case ex.Field():
                    text = f"{_grouped(args[0])}.{x.name}"
                case Choose():
                    text = args[1] if self._asks_for_entries(x.test) else f"ifelse({', '.join(args)})"
                case Call() if x.op.identity and x.args[1] is ex.const(x.op.identity(x.dtype), x.dtype):
                    text = args[0]
                case Call() if x.op.name in ("ainv", "minv"):
                    text = ("-" if x.op.name == "ainv" else "1 / ") + _grouped(args[0])
                case Call() if (
                    meet
                    and x.op.union
                    and all(
                        any(names.get(leaf) == self.value(leaf.value) for leaf in arg.leaves if isinstance(leaf, At))
                        for arg in x.args
                    )
                ):
                    text = f"intersect({_SYMBOLS.get(x.op.name, x.op.name)}, {args[0]}, {args[1]})"
                case Call() if len(args) == 2:
                    text = f"{_grouped(args[0])} {_SYMBOLS.get(x.op.name, x.op.name)} {_grouped(args[1])}"
                case _:
                    assert isinstance(x, Call)
                    text = f"{x.op.name}({args[0]})"
            texts[x] = text if len(text) <= _LONGEST else _ELIDED
        return texts[root]
