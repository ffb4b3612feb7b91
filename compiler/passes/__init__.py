"""The pipeline from the checked graph to the plan."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

from ..ir import graph as g
from ..ir.expr import Expr, Value
from ..ir.plan import Schedule
from .algebra import drop_copies, inline_fills, merge_maps, push_masks, stream_kronecker
from .cleanup import remove_dead, simplify
from .fusion import fuse_kernels
from .iso import propagate_iso, share_patterns
from .loops import hoist_invariants, rotate_loops, stop_when_idle

Rewrite = Callable[[g.Graph], None]


def optimise(graph: g.Graph, iso_inputs: Mapping[Value, Expr | None], fuse: bool) -> Schedule:
    """Rewrites `graph` in place. `iso_inputs` has the iso matrices, with their value if it is known."""
    cleanup: list[Rewrite] = [simplify, remove_dead]
    iso = partial(propagate_iso, inputs=iso_inputs)
    # Each operation takes in its own mask first. Only what is then invariant leaves a loop.
    by_operation: list[Rewrite] = [partial(rule, across_operations=False) for rule in (merge_maps, push_masks)]
    across: list[Rewrite] = [partial(rule, across_operations=True) for rule in (merge_maps, push_masks)]
    pipeline: list[Rewrite] = [
        *cleanup,
        drop_copies,
        iso,
        *([share_patterns] if fuse else []),
        *cleanup,
        *by_operation,
        drop_copies,
        hoist_invariants,
        *cleanup,
    ]
    if fuse:
        pipeline += [
            *across,
            inline_fills,
            remove_dead,
            drop_copies,
            stop_when_idle,
            rotate_loops,
            *cleanup,
            across[0],
            stream_kronecker,
        ]
    pipeline += [iso, remove_dead]
    for rewrite in pipeline:
        rewrite(graph)
    _verify(graph.body, set(graph.inputs))
    return fuse_kernels(graph, fuse)


def _verify(block: g.Block, scope: set[Value]) -> None:
    """Every value is defined before it is read. A fault here would otherwise abort inside LLVM."""
    for node in block:
        assert scope.issuperset(node.uses), f"{type(node).__name__} reads a value that is out of scope"
        for inner in node.blocks:
            _verify(inner, scope | set(node.head.params if isinstance(node, g.Loop) else ()))
        scope.update(node.defines)
