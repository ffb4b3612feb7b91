"""The names of one function, while its body is being checked."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, FP64, INT64, DType
from ..ir.errors import Error, Span, did_you_mean
from ..ir.expr import Expr, Kind
from . import syntax as s
from .emitter import Emitter, Unknown
from .terms import Container, Scalar, Strength, Term, size
from .variables import Conflict, Join, Names, Variable


@dataclass
class OpenLoop:
    written: list[str]
    next_round: Join
    exit: Join


@dataclass
class Frame:
    emitter: Emitter
    function: s.Function | None  # None in the body of an operator
    names: Names
    calls: tuple[s.Syntax, ...] = ()  # how it was reached
    reachable: bool = True
    loops: list[OpenLoop] = field(default_factory=list)
    read: set[Variable] = field(default_factory=set)
    starts_empty: set[str] = field(default_factory=set)  # until these are set they read as empty or 0, not as an error
    unused_inputs: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.returns = Join(self.emitter)
        self._starts: dict[tuple[str, Kind, int], list[Expr]] = {}  # by name, kind and axis

    def leave(self, join: Join, names: Names | None = None) -> None:
        """Ends the current path with a jump."""
        if self.reachable:
            join.arrive(self.names if names is None else names)
        self.reachable = False

    def resume(self, names: Names | None) -> None:
        self.names, self.reachable = dict(self.names if names is None else names), names is not None

    def forget(self, block: g.Block) -> None:
        """Drops the returns from a block that is about to be checked afresh."""
        inner = dataflow.blocks_in(block)
        self.returns.paths = [path for path in self.returns.paths if not any(path[0] is b for b in inner)]

    def variable(self, name: str, span: Span) -> Variable | None:
        found = self.names.get(name)
        if isinstance(found, Conflict):
            raise Error(f"`{name}` is {found.kinds}", span, "use a different name for each")
        if found:
            self.read.add(found)
        return found

    def lookup(self, name: str, span: Span) -> Term:
        variable = self.variable(name, span)
        if variable is None:
            return self._implicit(name, span)
        if name in self.starts_empty:
            variable = self.with_a_shape(name, span, variable, only_read=True)
        else:
            self.emitter.check(variable.is_set, never_set(name, span), about="user")
        term = variable.term
        return term if isinstance(term, Scalar) else Container(term.value, term.dims, span)

    def _implicit(self, name: str, span: Span) -> Scalar:
        if name.lower() == "inf":
            return Scalar(ex.const(float("inf"), FP64), Strength.WEAK)
        if name == "n" and (vertices := self._vertices()):
            return size(vertices[0])
        if self.function is None:
            fix = "an operator sees only its parameters, and `row` and `col` when it is applied to entries"
        elif name == "n":
            fix = "`n` is `nrows(A)`, but there is no `A`: pass `n`, or assign it"
        elif name in s.written(self.function):
            fix = f"it is read before it is written: give it a value first, or pass `{name}=…`"
        else:
            fix = f"pass it as an input, `{name}=…`" if not self.calls else "make it a parameter"
            fix = did_you_mean(name, [*self.names, *self.unused_inputs]) or (
                "write `0 / 0`" if name.lower() == "nan" else fix
            )
        raise Error(f"`{name}` has no value here", span, fix)

    def _vertices(self) -> list[Expr]:
        graph = self.names.get("A")
        return list(graph.dims[:1]) if isinstance(graph, Variable) else []

    def _unknown_dims(
        self, name: str, span: Span, kind: Kind, if_unset: bool = False, only_read: bool = False
    ) -> g.Dims:
        """Dimensions to infer from their uses. Failing that they are `n`."""
        n, fallbacks = self.names.get("n"), self._vertices()
        if isinstance(n, Variable) and isinstance(n.term, Scalar) and n.term.dtype.kind in "iu":
            fallbacks = [ex.cast(n.term.expr, INT64)]
        axes = [self._starts.setdefault((name, kind, axis), []) for axis in range(kind.value)]
        for starts in axes:
            starts.append(self.emitter.unknown(Unknown(name, span, fallbacks, starts if if_unset else None, only_read)))
        return tuple(starts[-1] for starts in axes)

    def start_empty(self, name: str, span: Span, kind: Kind, dtype: DType = BOOL, is_list: bool = False) -> Variable:
        """A name that is first met as a target or a mask. Every type is wider than its bool."""
        if kind is Kind.SCALAR and not is_list:
            variable = Variable(Scalar(ex.FALSE), is_set=ex.FALSE)
        else:
            empty = self.emitter.empty(dtype, self._unknown_dims(name, span, kind), is_list)
            variable = Variable(dataclasses.replace(empty, span=span))
        self.names[name] = variable
        self.starts_empty.add(name)
        return variable

    def with_a_shape(self, name: str, span: Span, variable: Variable, only_read: bool = False) -> Variable:
        """A container whose shape varies has none until it is set. If it is not, it starts empty here."""
        emitter, term, join = self.emitter, variable.term, Join(self.emitter)
        if isinstance(term, Scalar) or variable.has_shape(emitter):
            return variable
        with emitter.inside([]) as then:
            join.arrive({name: dataclasses.replace(variable, is_set=ex.TRUE)})
        with emitter.inside([]) as otherwise:
            dims = self._unknown_dims(name, span, term.kind, if_unset=True, only_read=only_read)
            empty = emitter.empty(term.dtype, dims, term.value.is_list)
            join.arrive({name: dataclasses.replace(variable, term=empty, is_set=ex.TRUE)})
        joined = (join.close() or {})[name]
        emitter.emit(g.If(join.label, variable.is_set, then, otherwise))
        assert isinstance(joined, Variable)
        return joined


def never_set(name: str, span: Span) -> g.Diagnostic:
    message = f"`{name}` has no value: the lines that write it did not run"
    return g.Diagnostic(message, span, "give it a value before the loop or branch")
