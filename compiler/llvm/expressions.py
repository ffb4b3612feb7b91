"""Code for scalar expressions and monoids."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.expr import Call, Cast, Choose, Const, Expr, Field, Record
from ..ir.monoids import start_of, stops_early
from .builder import Builder
from .records import RecordVal
from .values import Val


class Evaluator:
    """Emits expressions at one position, each subexpression once."""

    def __init__(self, b: Builder, leaf: Callable[[Expr, Evaluator], Val], known: Mapping[Expr, Val] = {}) -> None:
        self.b, self._leaf, self._known = b, leaf, dict(known)

    def given(self, leaves: Mapping[Expr, Val | None]) -> Evaluator:
        """A fresh evaluator, in which these leaves have these values."""
        return Evaluator(self.b, self._leaf, {x: value for x, value in leaves.items() if value is not None})

    def __call__(self, root: Expr) -> Val:
        known = self._known
        for x in ex.walk(root, stop=known.__contains__):
            if x in known:
                continue
            match x:
                case Const():
                    known[x] = self.b.const(x.number, x.dtype)
                case Call():
                    known[x] = x.op.emit(*(known[arg] for arg in x.args))
                case Cast():
                    known[x] = known[x.arg].to(x.dtype)
                case Choose():
                    known[x] = known[x.test].choose(known[x.yes], known[x.no])
                case Record():
                    known[x] = RecordVal(x.dtype, (known[part] for part in x.parts))
                case Field() if isinstance(whole := known[x.arg], RecordVal):
                    known[x] = whole.field(x.name)
                case _:
                    known[x] = self._leaf(x, self)
        return known[root]

    def combine(self, monoid: g.Monoid, x: Val, y: Val) -> Val:
        result = self.given({ex.left(x.dtype): x, ex.right(y.dtype): y})(monoid.combine)
        return result.reassociable() if monoid.name in ("plus", "times") else result


class Accumulator:
    """A running ⊕ in registers. It knows whether any term has arrived."""

    def __init__(self, ev: Evaluator, monoid: g.Monoid, lanes: int = 0) -> None:
        self._ev, self._monoid = ev, monoid
        self._has, self._total = (ev.b.var(ev(x).spread(lanes)) for x in (ex.FALSE, start_of(monoid)))

    @property
    def has(self) -> Val:
        return self._has.value

    @property
    def total(self) -> Val:
        return self._total.value

    def add(self, term: Val, when: Val | None = None) -> None:
        ev, monoid, total = self._ev, self._monoid, self.total
        when = ev(ex.TRUE) if when is None else when
        if monoid.neutral:
            self._total.value = ev.combine(monoid, total, when.choose(term, ev(monoid.neutral)))
        else:
            self._total.value = when.choose(self.has.choose(ev.combine(monoid, total, term), term), total)
        self._has.value |= when

    def across_lanes(self) -> Val:
        """The ⊕ of the lanes that have had a term, of which there must be one."""
        has, total = self.has, self.total
        while total.lanes > 1:
            halves = [range(start, start + total.lanes // 2) for start in (0, total.lanes // 2)]
            x, y = map(total.shuffled, halves)
            total = self._ev.combine(self._monoid, x, y)
            if not self._monoid.neutral:
                has_x, has_y = map(has.shuffled, halves)
                has, total = has_x | has_y, has_x.choose(has_y.choose(total, x), y)
        return total.lane(0)

    def add_and_stop_if_final(self, term: Val) -> None:
        """Leaves the innermost loop once no further term can matter."""
        self.add(term)
        if self._monoid.name == "any":
            self._ev.b.break_()
        elif stops_early(self._monoid) and self._monoid.terminal:
            with self._ev.b.if_(self.total.eq(self._ev(self._monoid.terminal))):
                self._ev.b.break_()
