"""Which `for` loops have independent rounds, so that threads can take a round each.

All that such a loop carries is its counter and some *reductions*, in OpenMP's sense: a round may add to one, but never
reads it. A loop over the sources of a search is the usual case.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

from ..ir import dataflow, monoids
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL
from ..ir.expr import Call, Choose, Expr, Kind, Value
from ..ir.plan import Fold, Kernel, ParallelLoop, Sink
from . import loops

_PICKS = "gt", "ge", "lt", "le"
_MOST_TESTS = 6  # in one step of a reduction, whose cases are all tried


class _Dependent(Exception):
    """A round may depend on an earlier one."""


def parallel_loops(graph: g.Graph, full: Collection[Value]) -> dict[g.Node, ParallelLoop]:
    found: dict[g.Node, ParallelLoop] = {}
    for _, loop in loops.all_loops(graph):
        try:
            found[loop] = _parallel(loop, full)
        except _Dependent:
            continue
    return found


def _require(holds: object) -> None:
    if not holds:
        raise _Dependent


def _parallel(loop: g.Loop, full: Collection[Value]) -> ParallelLoop:
    counted, nodes = loops.counted(loop), list(g.walk(loop.body))
    if not counted or not any(isinstance(node, Kernel) for node in nodes):
        raise _Dependent
    ends = [node for node in nodes if isinstance(node, g.Jump) and node.label in (loop.head, loop.exit)]
    _require(len(ends) == 2 and not dataflow.escapes(loop) and not g.prints(loop.body))
    own, following = dataflow.defined_within(loop), loops.next_values(loop)
    shared = tuple(dict.fromkeys(x for node in nodes for x in node.uses if not (x.is_scalar or x in own)))
    made = [x for node in nodes if not node.blocks for x in node.defines]
    _require(not any(map(_may_be_large, nodes)) and not any(x.is_list and x.kind for x in shared))  # items count users
    params = [param for param in following if param is not counted.counter]
    finals = {following[param]: g.operand_of(param) for param in params}
    _require(all(arg in finals or own.isdisjoint(g.values_in(arg)) for arg in counted.leave.args))
    reductions = {param: _Reduction(loop, counted, param, full).monoid() for param in params}
    results = tuple(finals.get(arg, arg) for arg in counted.leave.args)
    step = ex.substitute(counted.next, {ex.ref(counted.counter): ex.ZERO})
    vectors, matrices = (sum(x.kind is kind for x in made) for kind in (Kind.VECTOR, Kind.MATRIX))
    return ParallelLoop(counted.counter, step, counted.rounds, reductions, results, shared, vectors, matrices)


def _may_be_large(node: g.Node) -> bool:
    """Such a kernel has work for every thread, and needs memory that is hard to foresee."""
    sources = [link.node for link in node.source.chain()] if isinstance(node, Kernel) and node.source else [node]
    return any(isinstance(x, g.MatMat | g.Kron | g.Transpose) for x in sources) or any(x.is_dense for x in node.defines)


class _Reduction:
    """Follows one carried value through a round. Each of its `versions` is an earlier one, ⊕ something else."""

    def __init__(self, loop: g.Loop, counted: loops.Counted, param: Value, full: Collection[Value]) -> None:
        _require(not (param.is_list or param.dtype.names or param.kind is Kind.MATRIX))
        self.loop, self.counted, self.param, self.full = loop, counted, param, full
        self.versions = {param}
        self.monoids: set[g.Monoid] = set()
        self.picked: set[Value] = set()  # the versions that an `if` takes from two
        self.places: set[Expr] = set()  # of the elements that are set

    def monoid(self) -> g.Monoid:
        nodes = [node for node in g.walk(self.loop.body) if node is not self.counted.leave]
        sent, known = dataflow.arrivals(self.loop.body), 0
        sent = {x: args for x, args in sent.items() if x not in self.loop.exit.params}
        while known < len(self.versions):
            known = len(self.versions)
            self.versions.update([x for x, args in sent.items() if self._is_in(*args)])
            self.versions.update([x for node in nodes for x in self._made_by(node)])
        _require(self.versions.intersection(self.loop.head.params) == {self.param})
        for x in self.versions.intersection(sent) - self.picked:
            for arg in sent[x]:
                self._follow(arg)
        if self.places:
            _require(len(self.places) == 1 and not self.monoids and self._is_own_place(*self.places))
            return g.Monoid("second", ex.right(self.param.dtype), ex.const(0, self.param.dtype))
        _require(len(self.monoids) == 1)
        return self.monoids.pop()

    def _is_in(self, *parts: object) -> bool:
        return not self.versions.isdisjoint(g.values_in(parts))

    def _is_own_place(self, index: Expr) -> bool:
        """Whether no other round has that index; or any that has it does all the same, as with `s = sources(k)`."""
        counter, varying = self.counted.counter, dataflow.defined_within(self.loop)
        first, *shift = ex.operands_of(index, "plus") or ex.operands_of(index, "minus") or (index,)
        if first is ex.ref(counter):
            return varying.isdisjoint(g.values_in(tuple(shift)))
        users, key = dataflow.users(self.loop.body), index.arg if isinstance(index, ex.Cast) else index

        def deciding(x: Value) -> list[g.Node]:
            idle = self.counted.closing, self.loop.body[-1]
            return [node for node in users.get(x, ()) if not isinstance(node, g.Check | g.Note) and node not in idle]

        readers = [node for node in deciding(counter) if not isinstance(node, g.Element) or deciding(node.out)]
        is_key = [isinstance(node, g.Element) and ex.ref(node.out) is key for node in readers] == [True]
        return is_key and key.dtype.kind == "i"

    def _made_by(self, node: g.Node) -> Iterator[Value]:
        if not self._is_in(*node.uses):
            return
        match node:
            case g.Jump() | g.Loop() | g.Note() | g.Property(what="nrows"):
                return
            case g.Let():
                self._follow(node.value)
                yield node.out
            case g.If():
                self._follow_pick(node)
            case g.Put() if not self._is_in(node.at, node.item):
                self.places.add(node.at[0])
                yield node.out
            case Kernel() if not self._is_in(node.dims, *(node.source.reads if node.source else ())):
                _require(not node.held and not self.param.is_scalar)
                for sink in (sink for sink in node.sinks if self._is_in(sink.present, sink.value)):
                    self._follow_sink(sink)
                    yield sink.out
            case _:
                raise _Dependent

    def _follow_pick(self, node: g.If) -> None:
        """`if x > best then best = x` is a maximum, but for NaN."""
        jumps = [x for block in node.blocks for x in block if not isinstance(x, g.Note)]
        sent = [arg for jump in jumps if isinstance(jump, g.Jump) and jump.label is node.exit for arg in jump.args]
        _require(len(jumps) == len(sent) == 2 and len(node.exit.params) == 1)
        new, old = sent
        _require(isinstance(old, ex.Ref) and old.value in self.versions and not self._is_in(new))
        if not (isinstance(test := node.test, Call) and test.op.name in _PICKS and set(test.args) == {new, old}):
            raise _Dependent
        rises, dtype = test.op.name.startswith("g") == (test.args[0] is new), self.param.dtype
        left, right = ex.left(dtype), ex.right(dtype)
        combine = ex.choose(ex.call("gt" if rises else "lt", right, left), right, left)
        self.monoids.add(g.Monoid("pick", combine, monoids.of("max" if rises else "min", dtype).identity))
        self.picked.update(node.exit.params)

    def _follow(self, x: g.Operand) -> None:
        if isinstance(x, Value):
            _require(x in self.versions)
        elif isinstance(x, Choose) and not self._is_in(x.test):
            self._follow(x.yes)
            self._follow(x.no)
        elif not (isinstance(x, ex.Ref) and x.value in self.versions):
            self._follow(self._sides(x)[0])

    def _sides(self, x: Expr) -> tuple[Expr, Expr]:
        """Of a step: the version, and what is added to it."""
        if not isinstance(x, Call) or not x.op.identity or x.dtype != x.args[0].dtype:
            raise _Dependent
        version, added = x.args[:: 1 if self._is_in(x.args[0]) else -1]
        _require(self._is_in(version) and not self._is_in(added))
        self.monoids.add(monoids.of(x.op.name, x.dtype))
        return version, added

    def _follow_sink(self, sink: Sink) -> None:
        old, *others = self.versions.intersection(g.values_in((sink.present, sink.value)))
        _require(not (others or isinstance(sink, Fold)) and (sink.out.kind, sink.out.dtype) == (old.kind, old.dtype))
        had, lacked = ([ex.assume(x, [fact]) for x in (sink.present, sink.value)] for fact in _either(ex.has(old)))
        _require(had[0] is ex.TRUE)
        self._follow_cases(ex.at(old), [had[1]] if self.param in self.full else [had[1], *lacked], _MOST_TESTS)

    def _follow_cases(self, old: Expr, parts: list[Expr], tests_left: int) -> None:
        """`parts` has the new value where there was an entry; and the presence and the value where there was none."""
        value, *lacked = parts
        tests = [x.test for x in ex.walk(value) if isinstance(x, Choose) and self._is_in(x)]
        if tests := [*tests, *(x for x in lacked[:1] if not isinstance(x, ex.Const))]:
            _require(tests_left and not self._is_in(tests[0]))
            for fact in _either(_first_atom(tests[0])):
                self._follow_cases(old, [ex.assume(x, [fact]) for x in parts], tests_left - 1)
        elif value is old:
            _require(not lacked or lacked[0] is ex.FALSE)
        else:
            added = self._added(old, value)
            _require(not lacked or lacked == [ex.TRUE, added])

    def _added(self, old: Expr, value: Expr) -> Expr:
        version, added = self._sides(value)
        return added if version is old else value.with_children(self._added(old, version), added)


def _either(test: Expr) -> tuple[Expr, Expr]:
    return test, ex.negate(test)


def _first_atom(test: Expr) -> Expr:
    is_logic = isinstance(test, Call) and test.op.name in ("land", "lor", "lnot") and test.dtype == BOOL
    return _first_atom(test.children[0]) if is_logic else test
