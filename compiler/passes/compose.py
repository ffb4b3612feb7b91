"""Joins checked functions into one graph, so that fusion crosses lazy calls."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..ir import dataflow, renaming
from ..ir import graph as g
from ..ir.expr import Expr, Kind, Value
from ..notation.checker import Checked
from .cleanup import find_live


class Result(NamedTuple):
    step: int
    name: str


class Step(NamedTuple):
    function: Checked
    arguments: tuple[int | Result, ...]  # an input of the whole, or an earlier step's result
    keeps: bool = False  # its results, wherever they are computed anyway
    is_silent: bool = False  # it has printed its lines already


@dataclass(frozen=True)
class Composed:
    graph: g.Graph
    results: list[Result]
    needs_order: bool = False  # of the positions of a numbering


def compose(steps: Sequence[Step], wanted: Sequence[Result], welcome: Sequence[Result]) -> Composed:
    """The graph gives `wanted`, and those of `welcome` that it computes anyway and had better not repeat."""
    inputs: dict[int, Value] = {}
    body: g.Block = []
    outputs: dict[Result, tuple[g.Operand, g.Dims, g.Check | None]] = {}
    for k, (function, arguments, _, is_silent) in enumerate(steps):
        mapping: dict[Value, g.Operand] = {}
        sizes: dict[Value, g.Operand] = {}
        for value, argument in zip(function.inputs.values(), arguments, strict=True):
            if isinstance(argument, int):
                mapping[value] = g.operand_of(inputs.setdefault(argument, dataclasses.replace(value)))
                continue
            mapping[value], dims, _ = outputs[argument]
            asks = (node for node in function.body if isinstance(node, g.Property) and node.x is value)
            sizes |= {node.out: dims[node.what == "ncols"] for node in asks if node.what in ("nrows", "ncols")}
        mapping |= sizes
        own = renaming.clone([node for node in function.body if not sizes.keys() & node.defines], mapping, {})
        for block in dataflow.blocks_in(own) if is_silent else ():
            block[:] = [node for node in block if not isinstance(node, g.Print)]
        body += own
        for name, output in function.outputs.items():
            operand, *dims_now = (renaming.renamed_operand(part, mapping) for part in (output.operand, *output.dims))
            outputs[Result(k, name)] = (
                operand,
                tuple(dims_now),
                output.check and renaming.renamed(output.check, mapping),
            )
    read = [*wanted, *(argument for step in steps for argument in step.arguments if isinstance(argument, Result))]
    body += filter(None, (outputs[result][2] for result in read))

    def returning(results: Sequence[Result]) -> g.Graph:
        operands = tuple(outputs[result][0] for result in results)
        exit = g.Label([_parameter(operand) for operand in operands])
        return g.Graph([inputs[k] for k in range(len(inputs))], [*body, g.Jump(exit, operands)], exit)

    live = find_live(returning(wanted))
    varies = any(isinstance(n, g.MatVec) and n.monoid.name == "any" and not n.term.uniform for n in live.nodes)
    from_loops = {value for node in live.nodes if isinstance(node, g.Region) for value in node.defines}

    def worth_keeping(result: Result) -> bool:
        operand, _, check = outputs[result]
        computed = check is None and live.values.issuperset(g.values_in(operand))
        costly = varies or steps[result.step].keeps or isinstance(operand, Expr) or operand in from_loops
        return computed and costly

    results = [*wanted, *filter(worth_keeping, welcome)]
    return Composed(returning(results), results)


def take_transposed(graph: g.Graph, places: Sequence[int]) -> None:
    """These inputs come as their transposes."""
    for k in places:
        x, graph.inputs[k] = graph.inputs[k], (stored := dataclasses.replace(graph.inputs[k]))
        for block in dataflow.blocks_in(graph.body):
            for place, node in enumerate(block):
                if isinstance(node, g.Property) and node.x is x:  # only the dimensions are not the same either way
                    what = g.AXES[node.what == "nrows"] if node.what in g.AXES else node.what
                    block[place] = dataclasses.replace(node, x=stored, what=what)
        origins = next((node.origins for node in g.walk(graph.body) if x in node.uses and node.origins), None)
        origins = origins or next(node.origins for node in g.walk(graph.body) if node.origins)
        graph.body.insert(0, g.Transpose(x, stored, origins=(g.Origin(origins[-1].statement, "transpose"),)))


def _parameter(operand: g.Operand) -> Value:
    return dataclasses.replace(operand) if isinstance(operand, Value) else Value(Kind.SCALAR, operand.dtype)
