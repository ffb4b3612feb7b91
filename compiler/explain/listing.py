"""The graph as text: the `dag` format."""

from __future__ import annotations

from collections.abc import Iterator

from ..ir import dataflow
from ..ir import graph as g
from ..ir.dtypes import type_name
from ..ir.expr import At, Call, Cast, Choose, Const, Expr, Field, Has, Record, Ref, Slot, Value, walk
from ..ir.operators import COMPARISONS, SYMBOLS

_INFIX = {name: symbol for symbol, name in (SYMBOLS | COMPARISONS | {"and": "land", "or": "lor"}).items()}
_LONGEST_EXPRESSION = 300


def listing(graph: g.Graph) -> str:
    printer = _Printer()
    header = f"inputs {printer.declared(graph.inputs)}"
    printer.labels[graph.exit] = "return"
    return "\n".join([header, *printer.block(graph.body, "")])


class _Printer:
    def __init__(self) -> None:
        self.names: dict[Value, str] = {}
        self.labels: dict[g.Label, str] = {}

    def name(self, value: Value) -> str:
        return self.names.setdefault(value, f"{value.name or ''}%{len(self.names)}")

    def declared(self, values: list[Value]) -> str:
        def kind(value: Value) -> str:
            return "" if value.is_scalar else f" {value.kind}{' list' * value.is_list}"

        return ", ".join(f"{self.name(value)}: {type_name(value.dtype)}{kind(value)}" for value in values)

    def part(self, part: object) -> str:
        match part:
            case Value():
                return self.name(part)
            case Expr():
                return self.expression(part)
            case tuple():
                return f"({', '.join(map(self.part, part))})"
            case g.Monoid():
                return part.name
        return str(part)

    def expression(self, root: Expr) -> str:
        texts: dict[Expr, str] = {}
        for x in walk(root):
            args = [texts[child] for child in x.children]
            match x:
                case Const():
                    text = str(x.number)
                case Ref():
                    text = self.name(x.value)
                case At():
                    text = self.name(x.value) + "(col)" * x.by_column
                case Has():
                    text = f"has({self.name(x.value)}{', col' * x.by_column})"
                case Slot():
                    text = x.name
                case Call() if x.op.name in _INFIX:
                    text = f"({args[0]} {_INFIX[x.op.name]} {args[1]})"
                case Call():
                    text = f"{x.op.name}({', '.join(args)})"
                case Cast():
                    text = f"{type_name(x.dtype)}({args[0]})"
                case Record():
                    text = f"record({', '.join(args)})"
                case Field():
                    text = f"{args[0]}.{x.name}"
                case Choose():
                    text = f"({args[1]} if {args[0]} else {args[2]})"
            texts[x] = text if len(text) < _LONGEST_EXPRESSION else "(…)"
        return texts[root]

    def block(self, block: g.Block, indent: str) -> Iterator[str]:
        for node in block:
            if isinstance(node, g.Note):
                continue
            number = len(self.labels)
            self.labels |= {
                label: f"{verb} @{number}"
                for label, verb in zip(dataflow.labels_of(node), ("leave", "repeat"), strict=False)
            }
            hidden = ("dims", "numbers", "guards_loop", "reshapes", "is_full")
            parts = {k: v for k, v in node.parts().items() if k not in hidden and not isinstance(v, g.Diagnostic)}
            text = f"{type(node).__name__.lower()} {', '.join(f'{k}={self.part(v)}' for k, v in parts.items())}"
            if isinstance(node, g.Jump):
                text = f"{self.labels[node.label]} {self.part(node.args)}"
            elif isinstance(node, g.Region):
                text += f" @{number}" + (f" with {self.declared(node.head.params)}" if isinstance(node, g.Loop) else "")
            line = f"  # {node.origins[0].statement.place}" if node.origins else ""
            yield f"{indent}{self.declared(node.defines)}{' = ' * bool(node.defines)}{text}{line}"
            for k, inner in enumerate(node.blocks):
                yield from [f"{indent}else"] * k
                yield from self.block(inner, indent + "    ")
