"""One launch that feeds sinks: the positions that it visits, its results' memory, and its totals."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...compiler.analysis import patterns
from ...compiler.gpu import hashing, steps
from ...compiler.gpu.builder import BLOCK, WARP, WARPS
from ...compiler.gpu.sinks import Push, cell_type, stores_one_value
from ...compiler.ir import plan
from ...compiler.ir.dtypes import BOOL, INT32, INT64, UINT64, cast
from ...compiler.ir.expr import Kind, Value
from ...compiler.ir.monoids import start_of
from ..walking.walker import Frame, folded
from . import routines
from .containers import Dense, Matrix, Vector, empty, pattern
from .device import Buffer, Device, word

_TABLE_BYTES = 256 << 20  # for all warps' hash tables, unless one block needs more


def launch(frame: Frame, device: Device, step: steps.Launch, to_change: Callable[[Value], Vector]) -> int:
    """Binds the sinks' results, and gives the number of entries that the first one stores."""
    values, dims = frame.values, frame.numbers(*step.dims)
    visited, threads, named = _positions(frame, device, step, dims)
    count = visited.nvals if visited else threads
    made = {
        sink.out: _memory(frame, device, sink, count, to_change)
        for sink in step.sinks
        if not isinstance(sink, plan.Fold)
    }
    by_block = [k for k, sink in enumerate(step.sinks) if isinstance(sink, plan.Fold) and sink.out.dtype.names]
    blocks = -(-threads // BLOCK)
    for k in by_block:
        named |= {f"sums{k}": device.zeros(blocks, step.sinks[k].out.dtype), f"filled{k}": device.zeros(blocks, BOOL)}
    starts = [
        cast(frame.scalar(s.monoid.identity), cell_type(s.monoid))
        if isinstance(s, plan.Fold) and k not in by_block
        else 0
        for k, s in enumerate(step.sinks)
    ]
    totals = device.holding(np.array(list(map(word, starts)), UINT64))
    device.launch(step.kernel, threads, values | made, count=count, pattern=visited, totals=totals, **named)
    if all(isinstance(sink, Push) for sink in step.sinks):
        values.update(made)
        return 0
    sums = totals.read(INT64, len(step.sinks))
    for k, sink in enumerate(step.sinks):
        if isinstance(sink, plan.Fold) and k in by_block:
            parts = named[f"sums{k}"].read(sink.out.dtype, blocks)[named[f"filled{k}"].read(BOOL, blocks)]
            values[sink.out] = folded(sink.monoid, np.append(parts, frame.scalar(sink.monoid.identity)))
        elif isinstance(sink, plan.Fold):
            with np.errstate(over="ignore"):
                values[sink.out] = sums[k : k + 1].view(cell_type(sink.monoid))[:1].astype(sink.out.dtype)
        elif visited:
            dense, iso = made[sink.out], stores_one_value(sink)
            values[sink.out] = routines.compacted(
                visited.holding(dense.values, dense.dtype, iso), dense.present, int(sums[k])
            )
        else:
            (whole := made[sink.out]).nvals = int(sums[k])
            values[sink.out] = Dense.of(whole, dims, sink.out.layout) if sink.out.is_dense else whole
    return count if isinstance(step.sinks[0], plan.Fold) else int(sums[0])


def _memory(frame: Frame, device: Device, sink: plan.Sink, count: int, to_change: Callable[[Value], Vector]) -> Vector:
    """A byte and a value for each position."""
    dtype = sink.out.dtype
    if isinstance(sink, plan.Update):
        return to_change(sink.old)
    if isinstance(sink, Push):
        (size,), start = frame.numbers(sink.size), cast(frame.scalar(start_of(sink.monoid)), dtype)
        return Vector(device, size, dtype, 0, device.zeros(size, BOOL), routines.filled(device, size, start))
    values = device.holding(frame.scalar(sink.value)) if stores_one_value(sink) else device.empty(count, dtype)
    return Vector(device, count, dtype, 0, device.empty(count, BOOL), values)


def _positions(
    frame: Frame, device: Device, step: steps.Launch, dims: list[int]
) -> tuple[Matrix | None, int, dict[str, Any]]:
    """The pattern that a kernel visits, the threads that it can use, and any further arguments."""
    match step:
        case steps.OverEntries():
            visited = _smallest(frame, device, step.covers, dims)
            return visited, visited.nvals, {}
        case steps.OverNewRows():
            lengths, shape = device.empty(dims[0], INT64), pattern(device, dims[0], dims[1], 0, device.empty(0, INT64))
            device.launch(step.lengths, dims[0], frame.values, pattern=shape, lengths=lengths)
            visited = _new_pattern(device, step, dims, lengths)
            return visited, visited.nvals, {}
        case steps.OverProduct():
            x, y = frame.values[step.x], frame.values[step.y]
            bounds, lengths = device.empty(x.nrows, INT64), device.empty(x.nrows, INT64)
            room = hashing.slots_for(device.total(hashing.count_terms, x.nrows, x=x, y=y, bounds=bounds), y.ncols)
            room = room if room > hashing.SHARED_SLOTS else 0
            blocks = min(device.blocks_for(x.nrows * WARP), max(_TABLE_BYTES // (12 * WARPS * room + 1), 1))
            tables = {"room": room, "keys": device.empty(blocks * WARPS * room, INT32)}
            device.launch(hashing.count_entries, blocks * BLOCK, x=x, y=y, bounds=bounds, lengths=lengths, **tables)
            tables["sums"] = device.empty(blocks * WARPS * room, step.out.dtype)
            return _new_pattern(device, step, dims, lengths), blocks * BLOCK, tables
    return None, math.prod(dims), {}


def _smallest(frame: Frame, device: Device, covers: patterns.Covers, dims: list[int]) -> Matrix:
    choices = [sorted((frame.values[x] for x in cover), key=lambda x: -x.nvals) for cover in covers]
    members = min(choices, key=lambda members: sum(x.nvals for x in members))
    found: Matrix = functools.reduce(routines.union, members or [empty(device, tuple(dims), BOOL)])
    return found


def _new_pattern(device: Device, step: steps.Launch, dims: list[int], lengths: Buffer) -> Matrix:
    offsets, nvals = routines.offsets_of(device, lengths, dims[0])
    stored = any(sink.out.kind is Kind.MATRIX for sink in step.sinks)
    return dataclasses.replace(pattern(device, dims[0], dims[1], nvals if stored else 0, offsets), nvals=nvals)
