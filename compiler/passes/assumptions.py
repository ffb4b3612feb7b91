"""Tests of what a rewrite takes for granted.

A call is pure, so where one fails the runtime simply starts again, on a plan that assumes nothing. That plan is
compiled only then, which keeps a law's rare exceptions out of the first call's time.
"""

from __future__ import annotations

import numpy as np

from ..ir import dataflow, operators, renaming
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, FP64, INT64
from ..ir.errors import Span
from ..ir.expr import Expr, Kind, Value
from ..ir.operators import Proviso


def assumption(test: Expr, text: str, statement: Span) -> g.Check:
    return g.Check(test, g.Assumption(text, statement), about="assumption", origins=(g.Origin(statement),))


def checking(text: str, statement: Span) -> g.Origin:
    """For the kernel that finds out."""
    return g.Origin(statement, remark=f"checks that {text}; if not, the call starts again without the rewrite")


def of_entries(x: Value, dims: g.Dims, test: Expr, text: str, statement: Span) -> g.Block:
    """Assumes a test of each entry. The last node is the check."""
    origins = (g.Origin(statement),)
    failures = ex.both(ex.has(x), ex.negate(test))
    odd = g.Map(Value(x.kind, BOOL), dims, failures, ex.TRUE, origins=(*origins, checking(text, statement)))
    count = g.Count(Value(Kind.SCALAR, INT64), odd.out, origins=origins)
    return [odd, count, assumption(ex.call("eq", ex.ref(count.out), ex.ZERO), text, statement)]


def meets(provisos: Proviso, least: Expr, greatest: Expr, has_nan: Expr) -> Expr:
    """Whether values within these bounds do. Overflow is not a matter of single values."""
    breaches = {
        operators.NO_NEGATIVE: ex.call("lt", least, ex.const(0, least.dtype)),
        operators.NO_NAN: has_nan,
        operators.NO_PLUS_INF: ex.call("eq", greatest, ex.const(np.inf, greatest.dtype)),
        operators.NO_MINUS_INF: ex.call("eq", least, ex.const(-np.inf, least.dtype)),
    }
    return ex.negate(ex.either(*(breach for proviso, breach in breaches.items() if proviso in provisos)))


def pass_in_ranges(graph: g.Graph) -> tuple[int, ...]:
    """The range of an input's values becomes further inputs, since the runtime keeps it from call to call.

    Gives the places of the inputs whose ranges are to follow the others.
    """
    asked = [x for x in g.walk(graph.body) if isinstance(x, g.Property) and x.what in g.VALUE_RANGE]
    measured = list(dict.fromkeys(node.x for node in asked))
    passed = {(x, what): Value(Kind.SCALAR, FP64) for x in measured for what in g.VALUE_RANGE}
    for block in dataflow.blocks_in(graph.body):
        block[:] = [node for node in block if node not in asked]
    renaming.rename(graph.body, {node.out: ex.ref(passed[node.x, node.what]) for node in asked})
    graph.inputs += passed.values()
    return tuple(map(graph.inputs.index, measured))
