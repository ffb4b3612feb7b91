"""A few rounds of matrix products are a chain too, whose order can be chosen once they are written out."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..analysis import costs, loops
from ..analysis.sizes import Sizes
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import renaming
from ..ir.expr import Const, Kind, Value
from .assumptions import assumption
from .cleanup import simplify


def unroll_products(graph: g.Graph, sizes: Sizes, may_assume: bool, rules: Sequence[Callable[[g.Graph], None]]) -> None:
    """Tries `rules` on a copy without those loops, and keeps it if fewer products are then left.

    Where an input counts the rounds, the copy is for that input's value.
    """
    if not (found := _candidates(graph)):
        return
    trial = g.Graph(graph.inputs, renaming.clone(graph.body, {}, {graph.exit: graph.exit}), graph.exit)
    counts = {value: loop for _, loop, counted in found for value in counted.rounds.values if may_assume}
    known = {x: ex.const(number, x.dtype) for x in counts if (number := sizes.small_number(x)) is not None}
    renaming.rename(trial.body, known)
    for x, value in known.items():
        test = ex.call("eq", ex.ref(x), value)
        trial.body.insert(0, assumption(test, f"{x.name} is {value.number}", counts[x].origins[-1].statement))
    simplify(trial)
    while short := [
        x for x in _candidates(trial) if isinstance(n := x[2].rounds, Const) and 1 <= n.number <= costs.MOST_UNROLLED
    ]:
        renaming.rename(trial.body, _unroll(*short[0]))
    for rule in rules:
        rule(trial)
    if _products(trial.body) < _products(graph.body) and len(loops.all_loops(trial)) < len(loops.all_loops(graph)):
        graph.body[:] = trial.body


def _products(block: g.Block) -> int:
    return sum(isinstance(node, g.MatMat) for node in g.walk(block))


def _candidates(graph: g.Graph) -> list[tuple[g.Block, g.Loop, loops.Counted]]:
    """The loops that only their count ends, and that leave a matrix made by products."""
    return [
        (block, loop, counted)
        for block, loop in loops.all_loops(graph)
        if (counted := loops.counted(loop))
        and counted.leave.label is loop.exit
        and set(graph.inputs).issuperset(counted.rounds.values)
        and not any(isinstance(node, g.Region) for node in loop.body[:-2])
        and any(param.kind is Kind.MATRIX for param in loop.exit.params)
        and _products(loop.body)
    ]


def _unroll(block: g.Block, loop: g.Loop, counted: loops.Counted) -> dict[Value, g.Operand]:
    """Gives what the loop's results have become."""
    assert isinstance(counted.rounds, Const)
    state, following, steps = loops.first_values(loop), loops.next_values(loop), g.Block()
    for _ in range(int(counted.rounds.number)):
        now = dict(state)
        steps += renaming.clone(loop.body[:-2], now, {})
        state = {param: renaming.renamed_operand(value, now) for param, value in following.items()}
    k = block.index(loop)
    block[k : k + 1] = steps
    return dict(zip(loop.exit.params, renaming.renamed(counted.leave, now).args, strict=True))
