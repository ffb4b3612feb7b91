"""The plan's sinks on a device. Each has 8 bytes of `totals`, for its sum or its number of entries."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from ..analysis import patterns
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import BOOL, FP64, INT32, INT64, UINT8, DType
from ..ir.expr import Const, Expr, Kind
from ..ir.monoids import COUNTING
from ..llvm.expressions import Accumulator, Evaluator
from ..llvm.values import Array, Val
from .builder import UINT32, WARPS, unsigned
from .context import POSITION, Context
from .warps import reduce_lanes

_NATIVE = {"plus": "add", "min": "min", "max": "max", "lor": "or", "land": "and", "lxor": "xor"}
_NATIVE |= {"bor": "or", "band": "and", "bxor": "xor"}


@dataclass(frozen=True, eq=False)
class Push(plan.Sink):
    """out(to) ⊕= value, atomically. `out` is a vector of `size` cells, which start as `start_of(monoid)`."""

    to: Expr
    size: Expr
    monoid: g.Monoid


def cell_type(monoid: g.Monoid) -> DType:
    """Atomics are 32 or 64 bits wide. The one that adds fp32 would flush subnormal numbers to zero."""
    dtype = monoid.identity.dtype
    if dtype.kind == "f":
        return FP64 if monoid.name == "plus" and monoid.neutral else dtype
    return dtype if dtype.itemsize >= 4 else INT32 if dtype.kind == "i" else UINT32


def stores_one_value(sink: plan.Sink) -> bool:
    return sink.out.kind is Kind.MATRIX and not (sink.out.is_dense or sink.out.dtype.names) and sink.value.uniform


def combine_atomically(k: Context, cell: Array, monoid: g.Monoid, term: Val, empty: Const | None = None) -> None:
    """`any` is a store. Sums, and integers' min, max, and, or and xor, have atomics. The rest compare and swap.

    A cell that holds `empty` takes the term as it is.
    """
    b, wide = k.b, term.to(cell.dtype)
    native = _NATIVE.get(monoid.name) if monoid.neutral else None
    if monoid.name == "any":
        b.atomic_store(cell, wide)
    elif native == "add" and term.dtype.kind == "f":
        b.atomic("fadd", cell, wide)
    elif native and term.dtype.kind != "f":
        b.atomic("u" + native if native in ("min", "max") and cell.dtype.kind == "u" else native, cell, wide)
    else:
        bits = cell.of(unsigned(cell.dtype))
        seen = b.var(b.atomic_load(bits))
        with b.while_():
            old = seen.value
            total = k.ev.combine(monoid, old.reinterpreted(cell.dtype).to(term.dtype), term)
            if empty:
                total = old.eq(k.ev(empty).to(cell.dtype).reinterpreted(bits.dtype)).choose(term, total)
            new = total.to(cell.dtype).reinterpreted(bits.dtype)
            with b.if_(new.eq(old)):
                b.break_()
            seen.value = b.compare_and_swap(bits, old, new)
            with b.if_(seen.value.eq(old)):
                b.break_()


@contextmanager
def folding(k: Context, monoid: g.Monoid, slot: int = 0) -> Iterator[Accumulator]:
    """A sum in each thread, then by shuffles in each warp, then through shared memory, then one atomic a block.

    No atomic is as wide as a record, so each block leaves its sum of those for the host.
    """
    b, own = k.b, Accumulator(k.ev, monoid)
    yield own
    reduce_lanes(b, own, monoid)
    totals, filled = b.shared(monoid.identity.dtype, WARPS), b.shared(BOOL, WARPS)
    with b.if_(b.lane.eq(0)):
        totals[b.warp], filled[b.warp] = own.total, own.has
    b.sync_block()
    with b.if_(b.thread.eq(0)):
        with b.for_(1, WARPS) as warp:
            own.add(totals[warp], filled[warp])
        with b.if_(own.has):
            if own.total.dtype.names:
                b.array(own.total.dtype, f"sums{slot}")[b.block], b.array(BOOL, f"filled{slot}")[b.block] = (
                    own.total,
                    True,
                )
                return
            combine_atomically(k, (b.array(INT64, "totals") + slot).of(cell_type(monoid)), monoid, own.total)


class Sinks:
    """A store writes a byte and a value at each position. The host compacts those of a matrix afterwards."""

    def __init__(self, k: Context, specs: Sequence[plan.Sink], totals: dict[plan.Sink, Accumulator]) -> None:
        self.k, self.specs, self._totals = k, specs, totals

    def deliver(self, ev: Evaluator) -> None:
        """Every expression is evaluated before any sink writes, since an update overwrites its operand."""
        b = self.k.b
        entries = [(ev(spec.present), ev(spec.value), ev(_written_where(spec))) for spec in self.specs]
        for spec, (present, value, where) in zip(self.specs, entries, strict=True):
            if isinstance(spec, plan.Fold):
                self._totals[spec].add(value, present)
            elif isinstance(spec, Push):
                with b.if_(present):
                    cell, empty = b.array(spec.out.dtype, spec.out, "values") + where, not spec.monoid.neutral
                    combine_atomically(self.k, cell, spec.monoid, value, spec.monoid.identity if empty else None)
                    b.atomic_store(b.array(UINT8, spec.out, "present") + where, b.const(1, UINT8))
            else:
                position = ev(POSITION if spec.out.kind is Kind.MATRIX else ex.ROW)
                self._totals[spec].add(b.const(1), present)
                with b.if_(where):
                    b.array(BOOL, spec.out, "present")[position] = present
                    if not stores_one_value(spec):
                        b.array(spec.out.dtype, spec.out, "values")[position] = value


def _written_where(spec: plan.Sink) -> Expr:
    """A push's target, or else whether a position can change."""
    if isinstance(spec, plan.Update) and (changes := patterns.changes(spec.present, spec.value, spec.old)):
        return ex.either(*map(ex.has, changes[0]))
    return spec.to if isinstance(spec, Push) else ex.TRUE


@contextmanager
def opened(k: Context, specs: Sequence[plan.Sink]) -> Iterator[Sinks]:
    with ExitStack() as stack:
        totals = {
            spec: stack.enter_context(folding(k, spec.monoid if isinstance(spec, plan.Fold) else COUNTING, slot))
            for slot, spec in enumerate(specs)
            if not isinstance(spec, Push)
        }
        yield Sinks(k, specs, totals)
