"""Questions about loops: what they carry, where they end, and which of them count their rounds."""

from __future__ import annotations

from typing import NamedTuple

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import INT64
from ..ir.expr import Call, Expr, Value


def all_loops(graph: g.Graph) -> list[tuple[g.Block, g.Loop]]:
    """Each with the block that it stands in, inner ones first."""
    return [(block, node) for block in dataflow.blocks_in(graph.body) for node in block if isinstance(node, g.Loop)]


def next_values(loop: g.Loop) -> dict[Value, g.Operand]:
    """There are none to reason from in a loop that changes shapes."""
    last = loop.body[-1]
    repeats = isinstance(last, g.Jump) and last.label is loop.head and not loop.reshapes
    return dict(zip(loop.head.params, last.args, strict=True)) if isinstance(last, g.Jump) and repeats else {}


def first_values(loop: g.Loop) -> dict[Value, g.Operand]:
    return dict(zip(loop.head.params, loop.inits, strict=True))


def exit_jump(node: g.Node) -> g.Jump | None:
    """The jump of a plain `if test then break`."""
    if isinstance(node, g.If) and len(node.otherwise) == 1 and not node.exit.params:
        *before, jump = node.then
        stays = isinstance(node.otherwise[0], g.Jump) and node.otherwise[0].label is node.exit
        if stays and isinstance(jump, g.Jump) and jump.label is not node.exit:
            return jump if all(isinstance(other, g.Note) for other in before) else None
    return None


class Counted(NamedTuple):
    """A `for` loop. Its body is the work, then `closing`, which may `leave`, and then the jump to the next round."""

    counter: Value
    next: Expr  # its value in the next round
    rounds: Expr  # at most
    closing: g.If
    leave: g.Jump


def counted(loop: g.Loop, or_sooner: bool = False) -> Counted | None:
    """With `or_sooner`, also a loop whose closing test has gained another reason to end."""
    following = next_values(loop)
    closing = loop.body[-2] if following and len(loop.body) > 1 else None
    if not isinstance(closing, g.If) or not (leave := exit_jump(closing)):
        return None
    test = closing.test
    while or_sooner and (reasons := ex.operands_of(test, "lor")):
        test = reasons[0]
    goes_on = ex.negate(test)
    if not isinstance(goes_on, Call) or goes_on.op.name not in ("lt", "gt"):
        return None
    (now, last), rises = goes_on.args, goes_on.op.name == "lt"
    if not isinstance(now, ex.Ref) or now.dtype != INT64 or not dataflow.defined_within(loop).isdisjoint(last.values):
        return None
    if following.get(now.value) is not (after := ex.call("plus", now, ex.const(1 if rises else -1))):
        return None
    first = first_values(loop)[now.value]
    assert isinstance(first, Expr)
    distance = ex.call("minus", last, first) if rises else ex.call("minus", first, last)
    return Counted(now.value, after, ex.call("plus", distance, ex.ONE), closing, leave)


class Place(NamedTuple):
    """Where a node stands: its block, and the loops around that, outermost first, each with its own block."""

    block: g.Block
    nest: tuple[tuple[g.Block, g.Loop], ...]
    branch_depth: int  # so many of those loops lie outside the innermost `if`, which invariants do not leave


def places(block: g.Block, outer: Place | None = None) -> dict[g.Node, Place]:
    here = outer._replace(block=block) if outer else Place(block, (), 0)
    found = dict.fromkeys(block, here)
    for node in block:
        inner = here._replace(nest=(*here.nest, (block, node))) if isinstance(node, g.Loop) else here
        if isinstance(node, g.If) and not node.guards_loop:
            inner = here._replace(branch_depth=len(here.nest))
        for body in node.blocks:
            found |= places(body, inner)
    return found


def depths(graph: g.Graph) -> dict[Value, int]:
    """How many loops stand around each value's definition."""
    found = dict.fromkeys(graph.inputs, 0)
    for node, place in places(graph.body).items():
        found |= dict.fromkeys(node.defines, len(place.nest))
        found |= dict.fromkeys(node.head.params if isinstance(node, g.Loop) else (), len(place.nest) + 1)
    return found
