"""The whole plan as one native function: control flow, scalars, references and kernel launches."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..analysis import blame
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import BOOL, INT64, Layout, words
from ..ir.expr import Expr, Kind, Ref, Value
from ..llvm.builder import Builder
from ..llvm.expressions import Evaluator
from ..llvm.values import Address, Array, Val, Var
from . import layout
from .context import KernelContext
from .dense.kernel import dense_kernel
from .layout import Container, Counters, Worker, containers_at, nth
from .matrix_kernel import matrix_kernel
from .parallel_loops import Carried, IndependentRounds
from .relaxing import RelaxingLoop
from .support import dense, indices, ordering, sorting
from .support.crossing import export_results, import_input
from .support.editing import own_matrix, put
from .support.lists import open_item
from .support.matrices import new_matrix
from .support.memory import fail, new_header, new_vector, release, retain
from .support.polling import burn_fuel, now
from .support.printing import print_line
from .support.row_lists import own_vector
from .support.symmetry import is_symmetric, is_undirected
from .support.transposing import transpose_of
from .vector_kernel import element, row_entry, vector_kernel


def lower(schedule: plan.Schedule, triple: str, profile: bool) -> Builder:
    """The function takes 8-byte slots: the inputs, the results, and if it profiles each kernel's `Counters`."""
    b = Builder("program", triple)
    with b.function(layout.ENTRY, None, Worker, Address) as (worker, slots):
        _Lowering(b, worker, slots, schedule, profile).run()
    return b


def _offsets(values: Iterable[Value]) -> list[int]:
    """In slots, of each and then of their end."""
    return list(itertools.accumulate((words(x.dtype) if x.is_scalar else 1 for x in values), initial=0))


def _may_allocate(node: g.Node) -> bool:
    """A jump may have to give an iso matrix a value for each entry, and a test of symmetry needs scratch memory."""
    match node:
        case g.Jump(args=sent) | g.Loop(inits=sent):
            return any(isinstance(arg, Value) and arg.iso for arg in sent)
        case plan.Kernel() | g.Property(what="undirected" | "symmetric"):
            return True
    return isinstance(node, g.Op) and not node.out.is_scalar


class _Lowering:
    """Each container value holds one reference, from its definition to its last use."""

    def __init__(self, b: Builder, w: Worker, slots: Address, schedule: plan.Schedule, profile: bool) -> None:
        self.b, self.w, self.slots, self.schedule, self.profile = b, w, slots.of(INT64), schedule, profile
        self.scalars: dict[Value, Val] = {}
        self.containers: dict[Value, Container] = {}
        self.held: list[Value] = []
        self.labels: dict[g.Label, tuple[Any, list[Var[Any]]]] = {}
        self.heads: set[g.Label] = set()
        self.looping = False
        self.statements = {span: k for k, span in enumerate(blame.statements(schedule))}

    def run(self) -> None:
        b, graph = self.b, self.schedule.graph
        slots = (self.slots + k for k in _offsets([*graph.inputs, *graph.exit.params]))
        for value, slot in zip(graph.inputs, slots, strict=False):
            if value.is_scalar:
                self._bind(value, slot.of(value.dtype)[0])
            elif value in self.schedule.live_at[id(graph.body)]:
                self._bind(value, import_input(b, self.w, containers_at(slot)[0]))
        self._declare(graph.exit)
        self._block(graph.body)
        self._arrive(graph.exit)
        made = [value for value in graph.exit.params if not value.is_scalar]
        export_results(b, self.w, table := b.table(Container, [self.containers[x] for x in made]), len(made))
        for value, slot in zip(graph.exit.params, slots, strict=False):
            if value.is_scalar:
                slot.of(value.dtype)[0] = self.scalars[value]
            else:
                containers_at(slot)[0] = table[made.index(value)]

    def ev(self, x: Expr) -> Val:
        def leaf(ref: Expr, _: Evaluator) -> Val:
            assert isinstance(ref, Ref)
            return self.scalars[ref.value]

        return Evaluator(self.b, leaf)(x)

    def _numbers(self, exprs: g.Dims, count: int, filler: int) -> list[Val]:
        return [*map(self.ev, exprs), *[self.b.const(filler)] * (count - len(exprs))]

    def _in_memory(self, scalars: list[Expr]) -> Array:
        """Each starts at a slot of its own."""
        *offsets, end = itertools.accumulate((words(x.dtype) for x in scalars), initial=0)
        memory = self.b.stack(INT64, max(end, 1))
        for x, offset in zip(scalars, offsets, strict=True):
            (memory + offset).of(x.dtype)[0] = self.ev(x)
        return memory

    def _bind(self, value: Value, made: Val | Container) -> None:
        if isinstance(made, Val):
            self.scalars[value] = made
        else:
            self.containers[value] = made
            self.held.append(value)

    def _keep_only(self, live: frozenset[Value], left: Mapping[Value, Container] = {}) -> None:
        for value in self.held:
            if value not in live:
                release(self.b, self.w, left.get(value, self.containers[value]))
        self.held = [value for value in self.held if value in live]

    def _take(self, value: Value, needed_again: bool) -> Container:
        """A reference for someone else to keep: the value's own, if this is its last use."""
        if needed_again:
            return retain(self.b, self.containers[value])
        self.held.remove(value)
        return self.containers[value]

    def _take_with_values(self, value: Value, needed_again: bool) -> Container:
        """The same, for a place that is not known to hold an iso matrix."""
        taken = self._take(value, needed_again)
        if not value.iso:
            return taken
        b, w = self.b, self.w
        if not value.is_dense:
            return own_matrix(b, w, taken, 0, 0, 0)
        # What is only on its way to the caller may be compressed after all, and may stay iso.
        return b.when(taken.kind.eq(layout.DENSE), lambda: dense.own_dense(b, w, taken, 0, 0), taken)

    def _declare(self, label: g.Label) -> None:
        b = self.b
        cells = [b.var(b.const(0, p.dtype)) if p.is_scalar else b.var(Container.null(b)) for p in label.params]
        self.labels[label] = b.label(), cells

    def _send(self, label: g.Label, args: tuple[g.Operand, ...]) -> None:
        live = self.schedule.live_at[label]
        as_is = [param.iso or label is self.schedule.graph.exit for param in label.params]
        takers = [self._take if keeps else self._take_with_values for keeps in as_is]
        sent = [
            self.ev(arg) if isinstance(arg, Expr) else takers[k](arg, arg in live or arg in args[k + 1 :])
            for k, arg in enumerate(args)
        ]
        self._keep_only(live)
        for cell, value in zip(self.labels[label][1], sent, strict=True):
            cell.value = value
        self.b.goto(self.labels[label][0])

    def _arrive(self, label: g.Label) -> None:
        target, cells = self.labels[label]
        self.b.unreachable()  # nothing falls into a label
        self.b.place(target)
        self.held = [value for value in self.containers if value in self.schedule.live_at[label]]
        for param, cell in zip(label.params, cells, strict=True):
            self._bind(param, cell.value)

    def _block(self, block: g.Block, without: g.Node | None = None) -> None:
        self._keep_only(self.schedule.live_at[id(block)])
        for node in block:
            if node is not without:
                self._node(node)
            if not isinstance(node, g.Jump):
                self._keep_only(self.schedule.live_after[node])
        self.b.unreachable()

    def _node(self, node: g.Node) -> None:
        b = self.b
        if _may_allocate(node) and (statement := self.statements[blame.statement_of(node)]):
            self.w.call.statement = statement
        match node:
            case g.Jump():
                if node.label in self.heads:
                    burn_fuel(b, self.w)
                self._send(node.label, node.args)
            case g.Region():
                looping = self.looping
                self._declare(node.exit)
                self._region(node)
                self._arrive(node.exit)
                self._note_looping(looping)
            case g.Check():
                with b.if_(~self.ev(node.test)):
                    numbers = self._numbers(node.numbers, layout.MOST_NUMBERS, 0)
                    fail(b, self.w, self._status(node.diagnostic), *numbers)
            case g.Print():
                print_line(b, self.w, self.schedule.prints.index(node), self._in_memory(node.scalars))
            case plan.Kernel() | g.Op():
                with self._timed(node) as counters:
                    made = self._kernel(node, counters) if isinstance(node, plan.Kernel) else {node.out: self._op(node)}
                for value, result in made.items():
                    self._bind(value, result)
                if counters is not None:
                    counters.cell("calls").atomic("add", 1)
                    if isinstance(node, g.Op):
                        counters.cell("entries").atomic("add", self.containers[node.out].nvals)

    def _region(self, node: g.Region) -> None:
        if isinstance(node, g.If):
            before = self.held
            with self.b.if_else(self.ev(node.test)) as arms:
                for arm, block in zip(arms, node.blocks, strict=True):
                    with arm:
                        self.held = list(before)
                        self._block(block)
            return
        if isinstance(node, g.Loop):
            self._note_looping(True)
            self._declare(node.head)
            found = self.schedule.relaxations.get(node)
            relaxing = RelaxingLoop(self.b, self.w, found) if found else None
            self._send(node.head, node.inits)
            self._arrive(node.head)
            self.heads.add(node.head)
            if parallel := self.schedule.parallel_loops.get(node):
                return self._in_parallel(node, parallel)
            if relaxing:
                self._shortcut(relaxing)
        self._block(node.blocks[0])

    def _in_parallel(self, loop: g.Loop, found: plan.ParallelLoop) -> None:
        def carried() -> Carried:
            return {x: self.scalars[x] if x.is_scalar else self.containers[x] for x in loop.head.params}

        def carry(values: Carried) -> None:
            self.held = list(outside)
            for value, made in values.items():
                self._bind(value, made)

        def one_round(w: Worker, given: Carried) -> Carried:
            self.w = w
            carry(given)
            self._declare(loop.head)
            self._block(loop.body, without=loop.body[-2])  # the test for the last round
            self._arrive(loop.head)
            return carried()

        outside = [value for value in self.held if value not in loop.head.params]
        shared = {x: self.containers[x] for x in found.shared}
        k = KernelContext(self.b, self.w, self.scalars, shared, self.schedule, {}, None)
        carry(IndependentRounds(k, found).run(carried(), one_round))
        self.w = k.worker
        self._send(loop.exit, found.results)

    def _shortcut(self, loop: RelaxingLoop) -> None:
        found = loop.found
        operands = {x: self.containers[x] for x in (found.state, found.frontier, found.product.matrix)}
        with self._timed(found.kernel) as counters:
            k = KernelContext(self.b, self.w, self.scalars, operands, self.schedule, {}, counters)
            self.containers[found.state], self.containers[found.frontier] = loop.shortcut(k)

    def _note_looping(self, looping: bool) -> None:
        self.w.call.loops, self.looping = int(looping), looping

    def _status(self, diagnostic: g.Diagnostic) -> int:
        return layout.DIAGNOSTIC + self.schedule.diagnostics.index(diagnostic)

    @contextmanager
    def _timed(self, node: g.Node) -> Iterator[Counters | None]:
        graph, passes = self.schedule.graph, self.schedule.passes
        if not self.profile or node not in passes:
            yield None
            return
        table = self.slots + _offsets([*graph.inputs, *graph.exit.params])[-1]
        counters = nth(self.b, table, Counters, passes.index(node)).as_(Counters)
        start = now(self.b)
        yield counters
        counters.cell("nanoseconds").atomic("add", now(self.b) - start)

    def _kernel(self, kernel: plan.Kernel, counters: Counters | None) -> dict[Value, Val | Container]:
        operands = {value: self.containers[value] for value in kernel.uses if not value.is_scalar}
        for sink in kernel.sinks:
            if isinstance(sink, plan.Update):
                old = self._take(sink.old, sink.old in self.schedule.live_after[kernel])
                operands[sink.old] = own_vector(self.b, self.w, old) if kernel.kind is Kind.VECTOR else old
        spent = {value: self.containers[value] for value in self.held if value not in self.schedule.live_after[kernel]}
        k = KernelContext(self.b, self.w, self.scalars, operands, self.schedule, spent, counters)
        by_layout = matrix_kernel if kernel.layout is Layout.COMPRESSED else dense_kernel
        made = (vector_kernel if kernel.kind is Kind.VECTOR else by_layout)(k, kernel)
        self._keep_only(self.schedule.live_after[kernel], spent)
        return made

    def _op(self, node: g.Op) -> Val | Container:
        b, w, containers = self.b, self.w, self.containers
        match node:
            case g.Let():
                return self.ev(node.value)
            case g.Property(what="iso value"):
                return containers[node.x].values.of(node.x.dtype)[0]
            case g.Property(what="undirected"):
                return is_undirected(b, w, containers[node.x]).ne(0)
            case g.Property(what="symmetric"):
                return is_symmetric(b, w, containers[node.x]).ne(0)
            case g.Property(what="nrows" | "ncols"):
                x, order = containers[node.x], Layout.BY_ROWS if node.x.is_list else node.x.layout
                return order.stored((x.nrows, x.ncols))[node.what == "ncols"]
            case g.Property() | g.Count():
                return containers[node.x].nvals
            case g.Element():
                present, value = element(b, containers[node.x], node.x, list(map(self.ev, node.at)))
                return value if node.part == "value" else present
            case g.RowEntry():
                return row_entry(b, containers[node.x], node, self.ev(node.row), self.ev(node.k))
            case g.Empty():
                return self._empty(node)
            case g.Item():
                return self._item(node)
            case g.Put():
                return self._put_item(node) if node.x.is_list else self._put_element(node)
            case g.Transpose():  # that of a dense matrix is the same memory, in the other layout
                return retain(b, containers[node.x] if node.x.is_dense else transpose_of(b, w, containers[node.x]))
            case g.Convert():
                return self._converted(node)
            case g.AsRow():
                return ordering.as_row(b, w, containers[node.x])
            case g.Tuples():
                return self._tuples(node)
        assert isinstance(node, g.Indices), node
        x = containers[node.x]
        if isinstance(node, g.Roots):
            with b.if_(x.nvals.ne(x.nrows)):
                fail(b, w, self._status(node.not_full), x.nvals, x.nrows, 0, 0)
            owned = own_vector(b, w, self._take(node.x, node.x in self.schedule.live_after[node]))
            indices.point_at_roots(b, w, owned, self._status(node.outside), self._status(node.cycle))
            return owned
        indices.check_indices(b, w, x, self.ev(node.bound), self._status(node.outside))
        return retain(b, containers[node.x])

    def _converted(self, node: g.Convert) -> Container:
        b, w, x = self.b, self.w, self.containers[node.x]
        flips = Layout.BY_COLUMNS in (node.x.layout, node.out.layout)
        if node.out.is_dense:
            return dense.to_dense(b, w, x, int(flips), int(node.x.dtype == BOOL))
        return (dense.compress_columns if flips else dense.compress_rows)(b, w, x)

    def _empty(self, node: g.Empty | g.Item) -> Container:
        b, out = self.b, node.out
        nrows, ncols = self._numbers(node.dims, 2, 1)
        if out.is_list:
            kind = layout.LIST_OF_SCALARS if out.kind is Kind.SCALAR else layout.LIST_OF_CONTAINERS
            return new_header(b, self.w, kind, nrows, ncols, 8)
        if out.kind is Kind.VECTOR:
            return new_vector(b, self.w, nrows, out.dtype.itemsize)
        if out.is_dense:
            shape, bits = out.layout.stored((nrows, ncols)), int(out.dtype == BOOL)
            return dense.new_dense(b, self.w, *shape, out.dtype.itemsize, bits, 0, 0, 0)
        return new_matrix(b, self.w, nrows, ncols, out.dtype.itemsize, 0, 0, 1)

    def _item(self, node: g.Item) -> Val | Container:
        b, items, index, out = self.b, self.containers[node.x], self.ev(node.index), node.out
        if out.is_scalar:
            number = b.var(b.const(0, out.dtype))
            with b.if_(index < items.nvals):
                number.value = (items.values.of(INT64) + index).of(out.dtype)[0]
            return number.value
        item = b.var(Container.null(b))
        with b.if_(index < items.nvals):
            item.value = containers_at(items.values)[index]
        with b.if_else(item.value.is_null) as (unwritten, written):
            with unwritten:
                item.value = self._empty(node)
            with written:
                unpack = dense.unpack if out.is_dense else ordering.as_vector if out.kind is Kind.VECTOR else None
                item.value = unpack(b, self.w, item.value) if unpack else retain(b, item.value)
        return item.value

    def _put_item(self, node: g.Put) -> Container:
        b, live, index, item = self.b, self.schedule.live_after[node], self.ev(node.at[0]), node.item
        items = open_item(b, self.w, self._take(node.x, node.x in live), index)
        if isinstance(item, Expr):
            (items.values.of(INT64) + index).of(item.dtype)[0] = self.ev(item)
        elif item.kind is Kind.VECTOR or item.is_dense:
            pack = dense.pack if item.is_dense else ordering.as_item
            containers_at(items.values)[index] = pack(b, self.w, self.containers[item])
        else:
            containers_at(items.values)[index] = self._take_with_values(item, item in live)
        return items

    def _put_element(self, node: g.Put) -> Container:
        assert isinstance(node.item, Expr)
        value = self._in_memory([node.item]).of(node.item.dtype)
        old = self._take(node.x, node.x in self.schedule.live_after[node])
        at, result, done = self._numbers(node.at, 2, 0), self.b.var(old), self.b.label()
        if node.x.kind is Kind.VECTOR:  # the commonest case needs no call
            with self.b.if_(old.refs.eq(1) & old.present[at[0]].ne(0)):
                old.values.of(value.dtype)[at[0]] = value[0]
                self.b.goto(done)
        result.value = (dense.put_dense if node.x.is_dense else put)(
            self.b, self.w, old, *node.x.layout.stored(at), value
        )
        self.b.place(done)
        return result.value

    def _tuples(self, node: g.Tuples) -> Container:
        b, w, x = self.b, self.w, self.containers[node.x]
        if node.part == "order":
            return sorting.argsort(b, w, x, sorting.KINDS.index(node.x.dtype.kind))
        part = {"rows": ordering.ROWS, "cols": ordering.COLUMNS, "values": ordering.VALUES}[node.part]
        if node.x.kind is Kind.MATRIX:
            return ordering.tuples(b, w, x, part)
        result = b.var(x)
        with b.if_else(x.nvals.eq(x.nrows) & (node.part == "values")) as (itself, other):
            with itself:
                retain(b, x)
            with other:
                result.value = ordering.tuples(b, w, row := ordering.as_row(b, w, x), max(part, ordering.COLUMNS))
                release(b, w, row)
        return result.value
