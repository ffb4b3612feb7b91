"""The pipeline from the checked graph to the plan."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from ..analysis.fingerprint import fingerprint
from ..analysis.sizes import Sizes
from ..ir import graph as g
from ..ir.dtypes import Layout
from ..ir.expr import Expr, Value
from ..ir.plan import Schedule, Variant
from .algebra import drop_copies, inline_fills, merge_maps, push_masks, relabel_columns, stream_kronecker
from .assumptions import pass_in_ranges
from .branches import drop_ruled_out_branches
from .cleanup import remove_dead, simplify
from .columns import columns_as_rows
from .demand import compute_on_demand
from .fusion import fuse_kernels
from .iso import propagate_iso, share_patterns
from .layouts import choose_layouts
from .layouts.batches import drop_empty_rows
from .lists import know_full_lists, read_rows_in_place
from .loops import hoist_invariants, rotate_loops, stop_when_idle
from .merges import mark_minor_operands
from .records import drop_unread_fields
from .rounds import follow_changes
from .sums import regroup
from .symmetry import halve_symmetric_products
from .unrolling import unroll_products

Rewrite = Callable[[g.Graph], None]


class Request(NamedTuple):
    """What a plan is made for."""

    iso: Mapping[Value, Expr | None]  # the iso inputs, with their value if it is known
    dense: Mapping[Value, Layout]  # the dense inputs
    sizes: Sizes
    fuse: bool
    may_assume: bool
    layout: Layout | None  # tests can force one


def optimise(graph: g.Graph, request: Request) -> Schedule:
    """Rewrites `graph` in place."""
    for rule in pipeline(request):
        rule(graph)
    sized_by = tuple(k for k, value in enumerate(graph.inputs) if value in request.sizes.deciding)
    has_dense = request.may_assume and any(out.is_dense for node in g.walk(graph.body) for out in node.defines)
    variant = Variant(sized_by, fingerprint(graph) if sized_by else "", pass_in_ranges(graph), has_dense)
    return dataclasses.replace(fuse_kernels(graph, request.fuse), variant=variant)


def pipeline(request: Request) -> list[Rewrite]:
    """All that comes before fusion. The reference interpreter can run the graph after any of these."""
    iso_inputs, dense, sizes, fuse, may_assume, forced = request
    cleanup: list[Rewrite] = [simplify, remove_dead]
    iso = partial(propagate_iso, inputs=iso_inputs)
    # Each operation takes in its own mask first. Only what is then invariant leaves a loop.
    by_operation: list[Rewrite] = [partial(rule, across_operations=False) for rule in (merge_maps, push_masks)]
    across: list[Rewrite] = [partial(rule, across_operations=True) for rule in (merge_maps, push_masks)]
    rules: list[Rewrite] = [
        *([partial(drop_ruled_out_branches, sizes=sizes)] if fuse and may_assume else []),
        *cleanup,
        partial(know_full_lists, sizes=sizes),
        *([drop_unread_fields] if fuse else []),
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
        formulas = partial(regroup, sizes=sizes, may_assume=may_assume)
        merging: list[Rewrite] = [*across, inline_fills, remove_dead, drop_copies]
        rules += [
            *merging,
            partial(unroll_products, sizes=sizes, may_assume=may_assume, rules=[*cleanup, *merging, formulas]),
            formulas,
            drop_copies,
            *cleanup,
            *across,
            partial(halve_symmetric_products, sizes=sizes),
            stop_when_idle,
            partial(follow_changes, may_assume=may_assume),
            remove_dead,
            across[1],
            stop_when_idle,
            partial(columns_as_rows, sizes=sizes),
            rotate_loops,
            read_rows_in_place,
            remove_dead,
            partial(compute_on_demand, sizes=sizes),
            *cleanup,
            across[0],
            stream_kronecker,
            partial(mark_minor_operands, sizes=sizes),
            partial(drop_empty_rows, sizes=sizes, always=bool(forced)),
        ]
    layouts = partial(choose_layouts, inputs=dense, sizes=sizes, forced=forced, may_assume=may_assume, fuse=fuse)
    return [*rules, iso, remove_dead, layouts, *([relabel_columns, remove_dead] if fuse else []), verify]


def verify(graph: g.Graph) -> None:
    _verify(graph.body, set(graph.inputs))


def _verify(block: g.Block, scope: set[Value]) -> None:
    """Every value is defined before it is read. A fault here would otherwise abort inside LLVM."""
    for node in block:
        assert scope.issuperset(node.uses), f"{type(node).__name__} reads a value that is out of scope"
        for inner in node.blocks:
            _verify(inner, scope | set(node.head.params if isinstance(node, g.Loop) else ()))
        scope.update(node.defines)
