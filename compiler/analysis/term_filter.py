"""Which of a product's terms can be dropped as they arrive. The CPU and the GPU both ask."""

from __future__ import annotations

from collections.abc import Sequence

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import has_floats
from ..ir.expr import Expr
from ..ir.plan import Sink
from . import patterns


def term_filter(product: g.MatVec, sinks: Sequence[Sink]) -> Expr:
    """A test of the product's value that each of its terms must pass to matter.

    Under min, a test such as `product < bound` passes for the least term if it passes for any. So if the
    sinks ignore an entry that fails, failing terms can be dropped as they arrive. Likewise under max.
    """
    own, there = ex.at(product.out), {ex.has(product.out): ex.TRUE}
    entries = [(ex.substitute(sink.present, there), ex.substitute(sink.value, there)) for sink in sinks]
    absent = [tuple(patterns.without(x, (product.out,)) for x in (sink.present, sink.value)) for sink in sinks]

    def monotone(x: Expr, passes_lower: bool) -> bool:
        if own not in x.leaves:
            return True
        if not isinstance(x, ex.Call):
            return False
        if x.op.name in ("land", "lor"):
            return all(monotone(arg, passes_lower) for arg in x.args)
        if x.op.name == "lnot":  # a negated comparison would pass NaN, which min and max ignore
            return not has_floats(own.dtype) and monotone(x.args[0], not passes_lower)
        sides = [arg for arg in x.args if own in arg.leaves]
        return (
            x.op.name in ("lt", "le", "gt", "ge")
            and sides == [own]
            and passes_lower == ((x.op.name[0] == "l") == (x.args[0] is own))
        )

    def ignored_unless(test: Expr) -> bool:
        for (present, value), (present_without, value_without) in zip(entries, absent, strict=True):
            facts = [ex.negate(test), present_without]
            if ex.assume(present, facts[:1]) is not ex.assume(present_without, facts[:1]):
                return False
            if present_without is not ex.FALSE and ex.assume(ex.assume(value, facts[:1]), facts) is not ex.assume(
                value_without, facts
            ):
                return False
        return True

    if product.monoid.name not in ("min", "max"):
        return ex.TRUE
    tests = (
        x for x in ex.walk(*(x for entry in entries for x in entry)) if x.dtype == ex.TRUE.dtype and own in x.leaves
    )
    return ex.both(
        *(x for x in tests if x.depth < 9 and monotone(x, product.monoid.name == "min") and ignored_unless(x))
    )
