"""A loop whose rounds are independent, as `analysis/independence.py` finds. Its body becomes a function."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

from ..analysis import costs
from ..ir import graph as g
from ..ir.dtypes import INT64, UINT64
from ..ir.expr import Value
from ..ir.monoids import start_of
from ..ir.plan import ParallelLoop
from ..llvm.builder import Task
from ..llvm.values import Array, Val
from .context import KernelContext
from .layout import UNLISTED, Container, Worker, containers_at
from .scattering import merge
from .support.forking import MOST_FORKS, Rounds, fork_rounds
from .support.memory import new_vector, release
from .support.row_lists import own_vector

Carried: TypeAlias = Mapping[Value, Val | Container]
Round: TypeAlias = Callable[[Worker, Carried], Carried]  # it takes the references that it is given


class IndependentRounds:
    def __init__(self, k: KernelContext, found: ParallelLoop) -> None:
        self.k, self.b, self.found, self.width = k, k.b, found, len(found.reductions)

    def _load(self, words: Array) -> dict[Value, Val | Container]:
        places = enumerate(self.found.reductions)
        return {x: (words + p).of(x.dtype)[0] if x.is_scalar else containers_at(words)[p] for p, x in places}

    def _store(self, words: Array, carried: Carried) -> None:
        for p, x in enumerate(self.found.reductions):
            if isinstance(held := carried[x], Val):
                (words + p).of(x.dtype)[0] = held
            else:
                containers_at(words)[p] = held

    def run(self, first: Carried, one_round: Round) -> Carried:
        """Gives the reductions after the last round."""
        k, b, found, rounds = self.k, self.b, self.found, self.b.record(Rounds)
        start, totals = first[found.counter], b.stack(INT64, self.width + 1)
        assert isinstance(start, Val)
        self._store(totals, first)
        with b.task("round") as task:
            words, counter = b.address(task.end).of(INT64), start + task.first * k.ev(found.step)
            self._store(words, one_round(task.worker.as_(Worker), {found.counter: counter, **self._load(words)}))
        neutral, count = self._neutral(first), (k.ev(found.rounds) - 1).to(UINT64).min(2**61).to(INT64) + 1
        rounds.count, rounds.round, rounds.environment = count, task.function, task.environment
        rounds.start, rounds.start_environment, rounds.width = neutral.function, neutral.environment, self.width
        rounds.shares, rounds.finished = b.stack(INT64, MOST_FORKS * self.width + 1), b.stack(INT64, MOST_FORKS)
        rounds.shared = b.table(Container, [k.containers[x] for x in found.shared for _ in range(3)])
        rounds.shared_count, rounds.vectors, rounds.matrices = len(found.shared), found.vectors, found.matrices
        done = fork_rounds(b, k.worker, rounds)
        with b.for_(0, rounds.share_count) as place, b.if_(rounds.finished[place].ne(0)):
            share = self._load(rounds.shares + place * self.width)
            with b.if_(done > 0):
                own = self._load(totals)
                self._store(totals, {x: self._merged(x, own[x], share[x]) for x in share})
            for part in share.values():
                if isinstance(part, Container):
                    release(b, k.worker, part)
        with b.for_(done, count) as number:
            b.call_through(task.function, k.worker, task.environment, number, totals.number)
        return self._load(totals)

    def _neutral(self, first: Carried) -> Task:
        """A vector starts empty, unless kernels take it to be full."""
        k, b = self.k, self.b

        def start(w: Worker, x: Value, monoid: g.Monoid) -> Val | Container:
            neutral = k.ev(start_of(monoid))
            if isinstance(total := first[x], Val):
                return neutral
            made = new_vector(b, w, n := total.nrows, x.dtype.itemsize)
            if x in k.full and monoid.neutral:
                values, made.nvals, made.listed = made.values.of(x.dtype), n, UNLISTED
                b.fill(made.present, 1, n)
                with b.for_(0, n, vectorize=True) as i:
                    values[i] = neutral
                w.call.work += n // costs.SCANNED_PER_UNIT
            return made

        with b.task("neutral") as task:
            made = {x: start(task.worker.as_(Worker), x, monoid) for x, monoid in self.found.reductions.items()}
            self._store(b.address(task.end).of(INT64), made)
        return task

    def _merged(self, x: Value, total: Val | Container, part: Val | Container) -> Val | Container:
        k, monoid = self.k, self.found.reductions[x]
        if isinstance(total, Val) and isinstance(part, Val):
            return k.ev.combine(monoid, total, part)
        assert isinstance(total, Container) and isinstance(part, Container)
        merge(k, monoid, owned := own_vector(self.b, k.worker, total), part)
        return owned
