"""Every rank walks the plan. Scalars and the lengths of lists are the same on all."""

from __future__ import annotations

import bisect
import collections
import contextlib
import dataclasses
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...compiler.analysis import costs, patterns
from ...compiler.explain.exchanges import placements
from ...compiler.ir import graph as g
from ...compiler.ir.dtypes import INT32, INT64, Array
from ...compiler.ir.expr import Kind, Value
from ...compiler.ir.monoids import stops_early
from ...compiler.ir.plan import Kernel, Schedule
from ...compiler.mpi import steps
from ...compiler.mpi.lowering import RankPlan
from ..containers.storage import Data, ListData, Storage, padded
from ..host.settings import Settings
from ..walking.walker import folded
from . import blocks, moves
from .distributed import Distributed, by_owner, grouped
from .fetching import distinct, halo_of
from .kernels import BlockProgram, as_data, as_operand
from .launches import BlockWalker, Launch, Operands
from .ranks import split
from .world import World

ELEMENT_ENTRIES = 2000  # gathering so many entries takes about as long as one step of a loop over single elements
_TRANSPOSED_ENTRY = 2 * costs.TRANSPOSED_ENTRY  # it is also sent, and merged
_FEW_TERMS_ONE_IN = 16  # of the positions. Just testing them all, as a pull does, costs about as much
_ROUTED_TERM = 8  # in the units of `costs`: a pushed sum is sorted, sent, and added again


@dataclasses.dataclass
class _List:
    """An item that was never written is None."""

    shape: tuple[int, ...]
    items: list[Any]


def _joined(arrays: list[Array]) -> Array:
    return np.concatenate(arrays) if len(arrays) > 1 else arrays[0]


class RankProgram:
    def __init__(self, schedule: Schedule) -> None:
        self.plan = RankPlan(schedule)
        self.placements, self.exchanges = placements(self.plan)
        self._programs: dict[object, BlockProgram] = {}

    def program(self, part: g.Node | g.Graph) -> BlockProgram:
        if part not in self._programs:
            make = BlockProgram if isinstance(part, g.Graph) else BlockProgram.of
            self._programs[part] = make(part, self.plan.full)  # type: ignore[arg-type]
        return self._programs[part]

    def run(self, inputs: Sequence[Data], settings: Settings, profile: bool = False) -> tuple[list[Data], list[int]]:
        """The results; each pass's counters as on the CPU; and each exchange's time, calls, bytes and messages."""
        world: World = settings.world
        with world.together("a call"):
            walker = _Walker(self, world, world.alone(settings), profile)
            try:
                return walker.call(inputs), walker.totals()
            finally:
                walker.values.clear()


class _Walker(BlockWalker):
    world: World

    def __init__(self, program: RankProgram, world: World, settings: Settings, profile: bool) -> None:
        super().__init__(program.plan.schedule, world, settings)
        self._program, self._steps_of, self._profiles = program, program.plan.steps, profile
        self._counters: dict[object, Array] = collections.defaultdict(lambda: np.zeros(5, INT64))
        self._passing: g.Node | None = None  # the node in hand
        self._walked = 0  # nodes, so far

    def call(self, inputs: Sequence[Data]) -> list[Data]:
        graph = self.schedule.graph
        for value, data in zip(graph.inputs, self.world.distributed(inputs, self.cuts), strict=True):
            self.values[value] = held = self._held_form(data)
            self.given |= {id(held), *map(id, held.items if isinstance(held, _List) else ())}
        self.block(graph.body)
        return [self.world.named(self._data_form(self.values[x], x)) for x in graph.exit.params]

    def _held_form(self, data: Any) -> Any:
        if not isinstance(data, ListData):
            return as_operand(data)
        return _List(data.shape, [item if data.shape else np.array([item], data.dtype) for item in data.items])

    def _data_form(self, held: Any, x: Value) -> Any:
        if not isinstance(held, _List):
            return as_data(held)
        items = [self._blank(held.shape, x) if item is None else item for item in held.items]
        return ListData(held.shape, x.dtype, items if held.shape else [item.item() for item in items])

    def totals(self) -> list[int]:
        """Times, calls and directions are the largest of any rank. Entries, bytes and messages are sums."""
        if not self._profiles:
            return []
        passes, exchanges = self.schedule.passes, self._program.plan.exchanges
        own = np.array([self._counters[part] for part in (*passes, *exchanges)], INT64).reshape(-1, 5)
        table = np.array(self.world.share("the profile", own))
        totals, sums = table.max(0), table.sum(0)
        totals[:, 2], totals[len(passes) :, 3] = sums[:, 2], sums[len(passes) :, 3]
        return [*totals[: len(passes)].ravel().tolist(), *totals[len(passes) :, :4].ravel().tolist()]

    @contextlib.contextmanager
    def measuring(self, exchange: steps.Exchange) -> Iterator[None]:
        if not self._profiles:
            yield
            return
        traffic, counters = self.world.traffic, self._counters[exchange]
        counters[:4] -= time.perf_counter_ns(), 0, traffic.bytes, traffic.messages
        yield
        counters[:4] += time.perf_counter_ns(), counters[4] != self._walked, traffic.bytes, traffic.messages
        counters[4] = self._walked

    def run(self, node: g.Node, operands: Operands, spent: Sequence[Storage] = ()) -> list[Any]:
        program, profiles = self._program.program(node), self._profiles and isinstance(node, Kernel)
        given = {x: operands[x] if x in operands else self.values[x] for x in program.graph.inputs}
        results, counted = program.run(self.world, given, self.settings, spent, profiles)
        if counted and self._passing:
            stores = isinstance(self._passing, Kernel) and not set(node.defines).isdisjoint(self._passing.defines)
            self._counters[self._passing] += counted[0], 0, counted[2] * stores, *counted[3:5]
        return results

    def compute(self, node: Kernel | g.Op) -> None:
        self._passing, self._walked, started = node, self._walked + 1, time.perf_counter_ns()
        self._take(node, self._steps_of[node])
        if self._profiles and node in self.schedule.passes:
            self._counters[node][1] += 1
            if isinstance(node, g.Op):
                self._counters[node][0] += 0 if isinstance(node, g.Roots) else time.perf_counter_ns() - started
                self._counters[node][2] += self.values[node.out].block.nvals

    def _take(self, node: g.Node, inner: Sequence[steps.Step]) -> None:
        for step in inner:
            match step:
                case steps.Local():
                    Launch(self, step, node).run()
                case steps.PushOrPull():
                    self._take(node, step.pull if self._pulls(step.node) else step.push)
                case steps.Jumping():
                    self._jump(step)
                case steps.Exchange():
                    with self.measuring(step):
                        self._exchange(node, step)
                case _:
                    self._bind(step.out, self._op(step))

    def _bind(self, x: Value, held: Any) -> None:
        self.values[x] = held
        self.hold([x])

    def _pulls(self, node: g.MatVec) -> bool:
        """As the CPU chooses, from the counts of all ranks. A missing transpose waits until it would have paid."""
        x, u = self.container(node.matrix), node.vector and self.values[node.vector]
        size, inner = x.shape[:: -1 if node.transposed else 1]
        along, terms = x if node.transposed else moves.known_transpose(x), x.nvals
        if u and u.nvals < inner:
            terms = self._terms_pushed(along, u) if along else u.nvals * (x.nvals // inner + 1)
        covers = patterns.covers(node.mask)
        masked = min(sum(self.values[mask].nvals for mask in (*covers, patterns.containers(node.mask))[0]), size)
        each = x.nvals // max(size, terms if stops_early(node.monoid) else 0, 1) + 1
        pull = (masked if covers else size - masked) * (each + costs.PULLED_ROW) + size // costs.TESTED_PER_UNIT
        push = terms * costs.PUSHED_TERM + min(terms, size * self.world.size) * _ROUTED_TERM
        saving = push - pull if node.transposed else pull - push
        flips = saving > 0
        if flips and not moves.known_transpose(x):
            x.known["regret"] = regret = x.known.get("regret", 0) + saving
            flips = regret > (x.nvals + size) * _TRANSPOSED_ENTRY
            flips |= regret > x.nvals and moves.is_symmetric(x, False, self.settings)
        return flips == node.transposed

    def _terms_pushed(self, x: Distributed, u: Distributed) -> int:
        """A sample of the rows that u names tells, unless they are too few to matter."""
        if (most := u.nvals * x.longest_row) * _FEW_TERMS_ONE_IN < x.shape[1]:
            return most
        block, own = u.recut(x.cuts).block, 0
        if block.nvals * costs.LISTED_ONE_IN > block.shape[0]:
            step = block.shape[0] // (8 * costs.SAMPLED_POSITIONS) | 1
            rows = np.flatnonzero(blocks.spread(block)[0][::step]) * step
        else:
            rows = block.arrays()[0][:: block.nvals // costs.SAMPLED_POSITIONS | 1]
        if len(rows):
            own = int(blocks.runs_of(x.block, rows).lengths.mean() * block.nvals)
        return u.nvals + int(self.world.counts("the terms of a push", own).sum())

    def _jump(self, step: steps.Jumping) -> None:
        """A cycle shows as new roots, or else as pointers that never settle."""
        x = self.values[step.node.x]
        x = x.recut(self.cuts_for(x.shape[0]))
        parents = distinct(halo_of(x, x.cuts).asked, x.block.shape[0])
        forest = Distributed.of(
            self.world, x.cuts, blocks.vector_of(x.block.shape[0], parents, blocks.spread(x.block)[1][parents])
        )
        for _ in range(forest.shape[0].bit_length() + 1):
            self._bind(step.forest, forest)
            self._take(step.node, step.round)
            forest, moved, before, after = (self.values[x] for x in step.results)
            if after != before:
                break
            if not moved[0]:
                return self._take(step.node, step.ending)
        raise step.node.cycle.error()

    def _exchange(self, node: g.Node, step: steps.Exchange) -> None:
        match step:
            case steps.Route():
                self._route(step)
            case steps.Carry():
                last = blocks.values_of(self.values[step.x].block)[-1:]
                earlier = np.concatenate([last[:0], *self.world.share("the last sums", last)[: self.world.rank]])
                self.values[step.exists] = np.array([len(earlier) > 0])
                self.values[step.total] = folded(step.monoid, earlier) if len(earlier) else np.zeros(1, last.dtype)
            case steps.AtOwner():
                self._bind(step.node.out, self._at_owner(node, step))
            case steps.Move():
                self._bind(step.node.out, self._moved(step.node))

    def _route(self, step: steps.Route) -> None:
        cuts, x = self.cuts_for(*self.numbers(step.size)), self.values[step.x]
        if step.to:
            places, terms = (blocks.values_of(held.block) for held in (self.values[step.to], x))
            order, counts = grouped(cuts[1:-1], places)
            fields = [split(places[order].astype(INT32), counts), split(terms[order], counts)]
        else:
            batches = [blocks.entries_of(own, with_values=bool(step.terms)) for own in x]
            owners = [by_owner(cuts, indices) for indices, *_ in batches]
            fields = [
                [
                    _joined([own[part] for own, part in zip(field, parts, strict=True)])
                    for parts in zip(*owners, strict=True)
                ]
                for field in zip(*batches, strict=True)
            ]
        (places, *arrived), _ = self.world.deliver(*fields[: 2 if step.terms else 1])
        places -= cuts[self.world.rank]
        self.values[step.count] = np.array([len(places)])
        for value, array in zip((step.places, step.terms), (places, *arrived), strict=False):
            if value:
                self._bind(value, blocks.DenseVector(array))

    def _at_owner(self, node: g.Node, step: steps.AtOwner) -> Any:
        out, world, (row,) = step.node.out, self.world, self.numbers(step.row)
        x = self.container(step.x) if out.is_scalar else self.values[step.x].with_values()
        owner = bisect.bisect_right(x.cuts, row) - 1
        made: Any = np.zeros(1, out.dtype) if out.is_scalar else x.block
        spends = not out.is_scalar and x.is_fresh and self.may_change(node, step.x)
        if owner == world.rank:
            block = x.block if out.is_scalar or not step.x.iso else self.values[step.x].block
            (made,) = self.run(step.node, {step.x: block, steps.FIRST: np.array([x.first])}, [block] * spends)
        if out.is_scalar:
            return world.agree("an element", made.tobytes())[np.clip(owner, 0, world.size - 1)].view(out.dtype)
        result = Distributed.of(world, x.cuts, made)
        result.is_fresh, x.is_fresh = spends or owner == world.rank, False
        return result

    def _moved(self, node: g.Transpose | g.AsRow | g.Tuples | g.Property | g.Indices) -> Any:
        x = self.container(node.x)
        match node:
            case g.Transpose():
                return moves.transposed(x, self.cuts_for(x.shape[1]), self.settings)
            case g.AsRow():
                return moves.as_row(x, self.cuts_for(1))
            case g.Tuples():
                return moves.ordered(x, self.settings)
            case g.Property():
                return np.array([moves.is_symmetric(x, node.what == "undirected", self.settings)])
        moves.check_indices(x, self.numbers(node.bound)[0], node)
        return x

    def _op(self, node: g.Op) -> Any:
        x: Any = self.values[vars(node)["x"]] if "x" in vars(node) else None
        match node:
            case g.Property(what="iso value"):
                return x.same
            case g.Property(what="length"):
                return np.array([len(x.items)])
            case g.Property():
                return np.array([(*x.shape, 1, 1)[node.what == "ncols"]])
            case g.Count():
                return np.array([x.nvals])
            case g.Empty():
                shape = tuple(self.numbers(*node.dims))
                return _List(shape, []) if node.out.is_list else self._blank(shape, node.out)
            case g.Item():
                (index,) = self.numbers(node.index)
                item = x.items[index] if index < len(x.items) else None
                return self._blank(tuple(self.numbers(*node.dims)), node.out) if item is None else item
            case g.Put():
                (index,), item = self.numbers(*node.at), self.operand(node.item)
                made = x if self.may_change(node, node.x) else _List(x.shape, list(x.items))
                made.items += [None] * (index + 1 - len(made.items))
                made.items[index] = item
                if isinstance(item, Distributed):
                    item.is_fresh = False
                return made
        assert isinstance(node, g.Tuples), node
        return self._tuples(node, self.container(node.x))

    def _blank(self, shape: tuple[int, ...], x: Value) -> Any:
        if x.kind is Kind.SCALAR:
            return np.zeros(1, x.dtype)
        cuts, rank = self.cuts_for(shape[0]), self.world.rank
        block = blocks.empty((cuts[rank + 1] - cuts[rank], *shape[1:]), x.dtype)
        return Distributed(self.world, cuts, block, [0] * self.world.size)

    def _tuples(self, node: g.Tuples, x: Distributed) -> Distributed:
        """They stay where their entries are, and so does whatever else of the call has that length."""
        (block,), x.is_fresh = self.run(node, {node.x: x.block}), False
        if node.part == "rows":
            block = blocks.DenseVector(rows := padded(blocks.values_of(block), block.dtype))
            rows += x.first
        cuts = 0, *np.cumsum(x.counts).tolist()
        self.cuts.setdefault(x.nvals, cuts)
        return Distributed(self.world, cuts, block, x.counts)

    def rounds(self, loop: g.Loop) -> g.Label:
        """A round with no agreement of its own gets one, so that no rank can run away from another's failure."""
        (sequential,), began = self._steps_of.get(loop) or (None,), self._walked
        while True:
            if isinstance(sequential, steps.Sequential):
                entries = sum(self._entries(self.values.get(x)) for x in sequential.inputs)
                if entries <= (self._walked - began) * ELEMENT_ENTRIES:
                    self._walked += entries // ELEMENT_ENTRIES + 1
                    with self.measuring(sequential):
                        return self._on_first_rank(sequential)
            agreements, self._walked = self.world.traffic.agreements, self._walked + 1
            if (label := self.block(loop.body)) is not loop.head:
                return label
            if agreements == self.world.traffic.agreements:
                self.world.agree("a round")

    def _entries(self, held: Any) -> int:
        if isinstance(held, _List):
            return len(held.items) * self._entries(held.items[-1]) if held.items else 0
        return held.nvals + held.shape[0] if isinstance(held, Distributed) else 0

    def _on_first_rank(self, step: steps.Sequential) -> g.Label:
        world, program = self.world, self._program.program(step.graph)
        held = (
            self._data_form(self.values[x] if x.is_scalar or x.is_list else self.container(x), x) for x in step.inputs
        )
        operands = dict(zip(step.graph.inputs, map(moves.to_first_rank, held), strict=True))
        results = [None] * len(step.graph.exit.params) if world.rank else program.run(world, operands, self.settings)[0]
        which = int(moves.from_first_rank(world, results[0], self.cuts_for)[0])
        label, start = step.exits[which], 1 + sum(len(earlier.params) for earlier in step.exits[:which])
        sent = (
            moves.from_first_rank(world, data, self.cuts_for) for data in results[start : start + len(label.params)]
        )
        return self.arrive(label, map(self._held_form, sent))
