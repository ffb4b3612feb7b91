"""The names of one function, while its body is being checked."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, FP64, INT64, DType
from ..ir.errors import Error, Span, did_you_mean
from ..ir.expr import Kind
from . import syntax as s
from .emitter import Emitter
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
    unused_inputs: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.returns = Join(self.emitter)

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
        if not variable.starts_empty:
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
            fix = did_you_mean(name, [*self.names, *self.unused_inputs]) or fix
        raise Error(f"`{name}` has no value here", span, fix)

    def _vertices(self) -> list[ex.Expr]:
        graph = self.names.get("A")
        return list(graph.dims[:1]) if isinstance(graph, Variable) else []

    def unknown_dims(self, name: str, span: Span, kind: Kind) -> g.Dims:
        """Dimensions to infer from later use. Failing that they are `n`."""
        n, fallbacks = self.names.get("n"), self._vertices()
        if isinstance(n, Variable) and isinstance(n.term, Scalar) and n.term.dtype.kind in "iu":
            fallbacks = [ex.cast(n.term.expr, INT64)]
        return tuple(self.emitter.unknown(name, span, fallbacks) for _ in range(kind.value))

    def start_empty(self, name: str, span: Span, kind: Kind, dtype: DType = BOOL, is_list: bool = False) -> Variable:
        """A name that is first met as a target or a mask. Every type is wider than its bool."""
        if kind is Kind.SCALAR and not is_list:
            variable = Variable(Scalar(ex.FALSE), is_set=ex.FALSE, starts_empty=True)
        else:
            empty = self.emitter.empty(dtype, self.unknown_dims(name, span, kind), is_list)
            variable = Variable(dataclasses.replace(empty, span=span), starts_empty=True)
        self.names[name] = variable
        return variable


def never_set(name: str, span: Span) -> g.Diagnostic:
    message = f"`{name}` has no value: the lines that write it did not run"
    return g.Diagnostic(message, span, "give it a value before the loop or branch")
