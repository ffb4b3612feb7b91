"""Rewrites that make a loop's round cost what the last one changed. Each round's values stay as written."""

from __future__ import annotations

from ...analysis import loops
from ...analysis.fullness import full_vectors
from ...ir import graph as g
from .candidates import keep_candidates
from .changes import Changes
from .convergence import compare_changes_only, stop_at_fixed_point
from .semi_naive import judge, read_changes_only


def follow_changes(graph: g.Graph, may_assume: bool) -> None:
    for block, loop in loops.all_loops(graph):
        if not loops.next_values(loop):
            continue
        changes = Changes(graph, block, loop, may_assume)
        if may_assume:
            keep_candidates(changes)
        products = [node for node in g.walk(loop.body) if isinstance(node, g.MatVec | g.MatMat)]
        if any(node.monoid.idempotent for node in products):
            verdicts = judge(changes, full_vectors(graph))  # of the loop as it was written
            if all(node.monoid.name != "plus" for node in products):  # a sum seldom settles
                stop_at_fixed_point(changes)
                compare_changes_only(changes)
            read_changes_only(changes, verdicts)
            changes.update_in_place()
