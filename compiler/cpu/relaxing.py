"""Ends a loop that only relaxes, by a worklist. `support/worklist.py` knows values as keys, of which less is better.

The rounds run as written until they have done work in proportion to the vector, so a search that reaches little costs
little. The worklist works on a copy: if it meets a value that is not safe, the rounds go on as if it had never run.
"""

from __future__ import annotations

from ..analysis import costs
from ..analysis.relaxation import SIZE
from ..ir import expr as ex
from ..ir.dtypes import FP64, INT64, LANES, UINT64
from ..ir.plan import Relaxation
from ..llvm.builder import Builder, Task
from ..llvm.lanes import as_bits
from ..llvm.values import Val
from .context import KernelContext, MatrixView, VectorView
from .layout import UNLISTED, Container, Worker
from .support.memory import new_vector, release
from .support.threads import run
from .support.transposing import terms_pushed, transpose_of
from .support.worklist import TERMS, Batch, Worklist, settle

_ABSENT = 2**63 - 1


class RelaxingLoop:
    """Made before the loop. `shortcut` belongs at the start of each round."""

    def __init__(self, b: Builder, w: Worker, found: Relaxation) -> None:
        self.b, self.w, self.found, self.dtype = b, w, found, found.state.dtype
        self.rounds, self.tried, self.work_before = b.var(0), b.var(False), w.call.work

    def _flipped(self, bits: Val) -> Val:
        """Its own inverse, which makes the order of signed integers that of the values."""
        if self.dtype.kind == "f":
            return bits ^ ((bits >> 63).to(UINT64) >> 1).to(INT64)
        return bits ^ -(2**63) if self.dtype == UINT64 else bits

    def _key(self, x: Val) -> Val:
        rising = self._flipped(x.to(FP64).reinterpreted(INT64) if self.dtype.kind == "f" else x.to(INT64))
        return rising if self.found.product.monoid.name == "min" else ~rising

    def _value(self, key: Val) -> Val:
        bits = self._flipped(key if self.found.product.monoid.name == "min" else ~key)
        return (bits.reinterpreted(FP64) if self.dtype.kind == "f" else bits).to(self.dtype)

    def shortcut(self, k: KernelContext) -> tuple[Container, Container]:
        """Takes the references to the state and the frontier, and gives those that the round is to have."""
        b, w, found = self.b, self.w, self.found
        state, frontier = (b.var(k.containers[x]) for x in (found.state, found.frontier))
        x, n, as_is = k.containers[found.product.matrix], state.value.nrows, found.product.transposed
        allowed = k.ev(found.rounds) if found.rounds else n + self.rounds.value
        with b.if_((self.rounds.value > 0) & ~self.tried.value & (allowed >= n - 1) & (frontier.value.nvals > 0)):
            work = w.call.work - self.work_before
            can_push = ~x.atomic_pointer("transposed").is_null | (work > x.nvals * costs.TRANSPOSED_ENTRY) | as_is
            work += terms_pushed(b, x, int(not as_is), frontier.value) * costs.PUSHED_TERM
            with b.if_(can_push & (work * costs.WORKLIST_ONE_IN > n)):
                self.tried.value = True
                settled = self._settled(k, x if as_is else transpose_of(b, w, x), allowed - self.rounds.value)
                with b.if_(~settled.is_null):
                    release(b, w, state.value)
                    release(b, w, frontier.value)
                    state.value, frontier.value = settled, new_vector(b, w, n, self.dtype.itemsize)
        self.rounds.value += 1
        return state.value, frontier.value

    def _settled(self, k: KernelContext, x: Container, rounds_left: Val) -> Container:
        """The last state, or null. No chain of improvements is longer than the number of entries that changed."""
        b, w, found, work = self.b, self.w, self.found, self.b.record(Worklist)
        old, frontier, n = k.vectors[found.state], k.vectors[found.frontier], x.nrows
        copy = new_vector(b, w, n, 8)
        work.matrix, work.keys = x, (keys := copy.values.of(INT64))

        def old_key(i: Val) -> Val:
            return old.present[i].choose(self._key(old.values[i]), _ABSENT)

        with k.task("keys") as task:
            faults = b.var(0)
            with b.for_(task.first, task.end, vectorize=True) as i:
                keys[i], value = old_key(i), old.values[i]
                is_safe = k.ev.given({ex.right(self.dtype): value})(found.start_is_safe)
                faults.value |= (old.present[i] & value.ne(value) | frontier.present[i] & ~is_safe).to(INT64)
            work.cell("declined").atomic("or", faults.value, "monotonic")
        run(b, w, task, n, n // costs.SCANNED_PER_UNIT)
        task = self._expansion(k, MatrixView(x, found.product.matrix), work)
        work.expand, work.environment = task.function, task.environment
        settle(b, w, work, frontier.header)
        k.record("entries", work.terms)

        new = VectorView(
            made := copy if self.dtype.itemsize == 8 else new_vector(b, w, n, self.dtype.itemsize), self.dtype
        )
        changed, values = b.stack(INT64, 1), made.values.of(self.dtype)
        changed[0], made.listed = 0, UNLISTED
        with k.task("values") as task:
            falls, entries = b.var(0), b.var(0)
            with b.for_(task.first, task.end, vectorize=True) as i:
                key = keys[i]
                values[i], new.present[i] = self._value(key), (present := old.present[i] | key.ne(_ABSENT))
                entries.value += present.to(INT64)
                falls.value += (key < old_key(i)).to(INT64) if found.rounds else 0
            made.cell("nvals").atomic("add", entries.value, "monotonic")
            changed.atomic("add", falls.value, "monotonic")
        run(b, w, task, n, n // costs.SCANNED_PER_UNIT)
        if made is not copy:
            release(b, w, copy)
        fails = work.declined.ne(0) | (changed[0] > rounds_left)
        release(b, w, fails.choose(made, Container.null(b)))
        return fails.choose(Container.null(b), made)

    def _expansion(self, k: KernelContext, matrix: MatrixView, work: Worklist) -> Task:
        """Writes the terms of some senders' rows, LANES at a time. A short row then takes no branch of its own."""
        b, product, is_safe = self.b, self.found.product, self.found.edge_is_safe
        outside = k.ev.given({SIZE: matrix.header.nrows})
        bounds = {x: outside(x) for x in ex.walk(is_safe) if x.leaves == (SIZE,)}
        with b.task("expand") as task:
            batch = b.address(task.first).as_(Batch)
            columns, keys, senders, count = batch.columns, batch.keys, batch.senders, batch.count
            done, fill, faults = b.var(batch.done), b.var(0), b.var(b.const(0, UINT64))
            with b.while_(lambda: (done.value < count) & (fill.value < TERMS)):
                sender, start = senders + done.value * 3, fill.value
                later = senders + (done.value + costs.SENDERS_AHEAD).min(count - 1) * 3
                for position in ((later[1] + later[2]) >> 1, later[2] - 1):
                    (matrix.columns + position).prefetch()
                    (matrix.values + (0 if matrix.iso else position)).prefetch()
                first, right = sender[1], self._value(sender[0])
                length = (sender[2] - first).min(-start + TERMS)
                with b.for_(0, length, LANES) as offset:
                    left = matrix.values[0] if matrix.iso else (matrix.values + (first + offset)).in_lanes(LANES)
                    ev = k.ev.given({ex.left(left.dtype): left, ex.right(self.dtype): right, **bounds})
                    columns[start + offset] = (matrix.columns + (first + offset)).in_lanes(LANES)
                    keys[start + offset] = self._key(ev(product.term)).spread(LANES)
                    inside = (b.const(1) << (length - offset).min(LANES)) - 1
                    faults.value |= as_bits(~ev(is_safe).spread(LANES)) & inside.to(UINT64)
                fill.value = start + length
                with b.if_(first + length < sender[2]):
                    sender[1] = first + length
                    b.break_()
                done.value += 1
            batch.done, batch.terms = done.value, fill.value
            with b.if_(faults.value.ne(0)):
                work.cell("declined").atomic_store(1)
        return task
