"""What a plan says about the messages between ranks."""

from __future__ import annotations

import itertools

from ..ir import graph as g
from ..ir.expr import Expr, Kind, Value
from ..mpi import steps
from ..mpi.lowering import RankPlan
from .render import ExchangeSummary, Placement

_WAYS = {None: "", "push": "to push, ", "pull": "to pull, "}


def _name(x: Value) -> str:
    return x.name or "a temporary"


def _needed(fetch: steps.Fetch) -> str:
    what, needs = f"the {'entries' if fetch.x.kind is Kind.VECTOR else 'rows'} of {_name(fetch.x)}", fetch.needs
    if needs is None:
        return f"all {what}"
    if isinstance(needs, Expr):
        return f"one of {what}"
    if any(x.kind is Kind.VECTOR for x in needs):
        return f"{what} that its indices pick"
    return f"{what} that its block of {' or '.join(map(_name, needs)) or 'nothing'} names"


def _text(exchange: steps.Exchange) -> str:
    x = _name(exchange.x)
    match exchange:
        case steps.Fetch():
            return f"each rank fetches {_needed(exchange)}" + ", in batches" * (exchange.x.kind is Kind.MATRIX)
        case steps.Route():
            return f"each rank sends its {'terms' if exchange.to else 'sums'} to their owners"
        case steps.Carry():
            return "each rank learns the sum of those before it"
        case steps.AtOwner(node=g.Put()):
            return f"one rank writes an element of {x}"
        case steps.AtOwner():
            return f"one rank reads an element of {x}, and tells the others"
        case steps.Sequential():
            return "the loop is sequential: once it has run for long, it gathers what it uses to rank 0"
        case steps.Move(node=g.Transpose()):
            return f"the ranks transpose {x}, once, unless it is symmetric"
        case steps.Move(node=g.AsRow()):
            return f"{x} goes to the rank that holds the row"
        case steps.Move(node=g.Tuples()):
            return f"the ranks sort {x} among them"
        case steps.Move(node=g.Property()):
            return f"the ranks compare sums of hashes, once, to test {x} for symmetry"
    return "the ranks agree on the largest index"


def placements(ranks: RankPlan) -> tuple[dict[g.Node, Placement], list[ExchangeSummary]]:
    """The exchanges are in the order of the plan's own."""
    placed = {
        node: Placement(stored=tuple(map(_name, ranks.stored.get(node, ()))), on="ranks")
        for node in ranks.schedule.passes
    }
    numbers = itertools.count(1)
    return placed, [
        ExchangeSummary(next(numbers), node, _WAYS[way] + _text(exchange))
        for node, inner in ranks.steps.items()
        for exchange, way in steps.exchanges(inner)
    ]
