"""Each row of the operator table: its laws, its NumPy meaning, and its native code."""

import math
import operator

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.compiler.ir import dtypes, operators
from gbdsl.compiler.ir.dtypes import BOOL, FP64, INT64, TYPES, Layout
from gbdsl.compiler.ir.operators import OPERATORS, Typing
from tests.support.common import SCALE, using

EVERY_TYPE = pytest.mark.parametrize("dtype", TYPES.values(), ids=TYPES)


def samples(dtype):
    if dtype == BOOL:
        return np.array([False, True])
    if dtype.kind == "f":
        info = np.finfo(dtype)
        sizes = [0, info.smallest_subnormal, 0.5, 1, 1.5, 2, 2.5, 3, 100, 2.0**31, 2.0**63, 2.0**64, info.max, np.inf]
        return np.array([*sizes, *(-np.float64(x) for x in sizes), np.nan], dtype)
    info = np.iinfo(dtype)
    numbers = [0, 1, 2, 3, 7, -1, -2, -7, info.bits - 1, info.bits, info.min, info.min + 1, info.max - 1, info.max]
    return np.array(sorted({x for x in numbers if x >= info.min}), dtype)


def grid(values, arity):
    return [axis.ravel() for axis in np.meshgrid(*[values] * arity)]


def operand_type(op, dtype):
    """What the reference page says that operands of `dtype` are converted to. None if they are refused."""
    if op.typing is Typing.LOGIC:
        return BOOL
    if dtype.kind == "f":
        return None if op.typing is Typing.BITS else dtype
    if op.typing is Typing.REAL:
        return FP64
    return INT64 if dtype == BOOL and op.typing in (Typing.ARITHMETIC, Typing.BITS) else dtype


def meaning(op, *operands):
    dtype = operand_type(op, operands[0].dtype)
    return operators.apply(op, BOOL if op.typing is Typing.TEST else dtype, *(x.astype(dtype) for x in operands))


def own_types(op):
    return [dtype for dtype in TYPES.values() if (own := operand_type(op, dtype)) is not None and own == dtype]


@pytest.mark.parametrize("op", [op for op in OPERATORS.values() if op.identity], ids=repr)
def test_monoid_laws(op):
    for dtype in own_types(op):
        values = samples(dtype)
        x, y = grid(values, 2)
        np.testing.assert_array_equal(meaning(op, x, y), meaning(op, y, x))

        rounds = dtype.kind == "f" and op.typing is Typing.ARITHMETIC
        x, y, z = grid(np.array([-2, -0.5, 0, 1, 3, np.inf, np.nan], dtype) if rounds else values, 3)
        np.testing.assert_array_equal(meaning(op, meaning(op, x, y), z), meaning(op, x, meaning(op, y, z)))

        numbers = values[values == values]  # min and max prefer even their identity to NaN
        identity = np.asarray([op.identity(dtype)]).astype(dtype)
        np.testing.assert_array_equal(meaning(op, identity, numbers), numbers)
        if (terminal := op.terminal(dtype)) is not None:
            terminal = np.asarray([terminal]).astype(dtype)
            assert (meaning(op, terminal, values) == terminal).all()
        assert op.idempotent == np.array_equal(meaning(op, values, values), values, equal_nan=True)


def allowed(values, proviso):
    """The samples that a law is claimed for, but for overflow."""
    breaches = {
        operators.NO_NEGATIVE: values < 0,
        operators.NO_NAN: values != values,
        operators.NO_PLUS_INF: values == np.inf,
        operators.NO_MINUS_INF: values == -np.inf,
    }
    return values[~np.any([np.zeros(len(values), bool), *(breaches[x] for x in breaches if x in proviso)], axis=0)]


def distributes(op, monoid, dtype, proviso):
    """On edge values. Floats are ones whose sums and products do not round."""
    exact = np.array([-np.inf, -2, -0.5, 0, 1, 3, np.inf, np.nan])
    x, y, z = grid(allowed(exact.astype(dtype) if dtype.kind == "f" else samples(dtype), proviso), 3)
    if operators.NO_OVERFLOW in proviso:
        fits = [op.numpy(x.astype(object), other.astype(object)) == meaning(op, x, other) for other in (y, z)]
        x, y, z = (values[fits[0] & fits[1]] for values in (x, y, z))
    sides = meaning(op, x, meaning(monoid, y, z)), meaning(monoid, meaning(op, x, y), meaning(op, x, z))
    return np.array_equal(*sides, equal_nan=True)


@pytest.mark.parametrize("op", [op for op in OPERATORS.values() if op.associative], ids=repr)
def test_distributive_laws_hold_and_need_each_proviso(op):
    claims = [(monoid, dtype) for monoid in OPERATORS.values() for dtype in own_types(op)]
    claims = [(m, dtype, proviso) for m, dtype in claims if (proviso := op.distributes(m.name, dtype)) is not None]
    assert {monoid.name for monoid, _, _ in claims} == {*op.over, *([op.name] if op.idempotent else [])}
    for monoid, dtype, proviso in claims:
        assert distributes(op, monoid, dtype, proviso), (monoid, dtype)
        for part in proviso:
            assert not distributes(op, monoid, dtype, proviso & ~part), (monoid, dtype, part)


@pytest.mark.parametrize("op", [op for op in OPERATORS.values() if op.arity == 2], ids=repr)
def test_an_operator_is_said_to_commute_just_if_it_does(op):
    pairs = [grid(samples(dtype), 2) for dtype in own_types(op)]
    assert op.commutative == all(np.array_equal(meaning(op, x, y), meaning(op, y, x), equal_nan=True) for x, y in pairs)


def truncated(x, y):
    return abs(x) // abs(y) * (1 if (x < 0) == (y < 0) else -1)


def on_python_integers(info):
    """The integer operators whose meaning is not simply NumPy's, before they wrap."""

    def idiv(x, y):
        return truncated(x, y) if y else info.max if x > 0 else info.min if x < 0 else 0

    return {
        "idiv": idiv,
        "mod": lambda x, y: x % y if y else 0,
        "pow": lambda x, y: pow(x, y, 2**64) if y >= 0 else x ** (y % 2) if abs(x) == 1 else idiv(1, x),
        "shl": lambda x, y: x << y if 0 <= y < info.bits else 0,
        "shr": lambda x, y: x >> (y if 0 <= y < info.bits else info.bits),
        "bxnor": lambda x, y: ~operator.xor(x, y),
    }


@pytest.mark.parametrize("dtype", [dtype for dtype in TYPES.values() if dtype.kind in "iu"], ids=str)
def test_integer_meanings_are_exact(dtype):
    info, (x, y) = np.iinfo(dtype), grid(samples(dtype), 2)
    for name, exact in on_python_integers(info).items():
        wrapped = [
            (exact(a, b) - info.min) % 2**info.bits + info.min for a, b in zip(x.tolist(), y.tolist(), strict=True)
        ]
        assert meaning(OPERATORS[name], x, y).tolist() == wrapped, name


@pytest.mark.parametrize("source", [dtypes.FP32, FP64], ids=str)
def test_casts_of_floats_saturate(source):
    values = samples(source)
    for info in (np.iinfo(dtype) for dtype in TYPES.values() if dtype.kind in "iu"):
        clamped = [0 if math.isnan(x) else int(min(max(x, info.min), info.max)) for x in values.tolist()]
        assert dtypes.cast(values, info.dtype).tolist() == clamped


def natively(expected, x, y):
    """The value of each expression of `expected`, from one program.

    Those of one type are branches of one kernel: it runs once for each, and compiles once for all.
    """
    groups = {}
    for expression, values in expected.items():
        groups.setdefault(values.dtype, []).append(expression)
    lines = []
    for k, expressions in enumerate(groups.values()):
        branches = [f"ifelse(k == {i}, {expression}, " for i, expression in enumerate(expressions[1:], 1)]
        body = expressions[0]
        for start in range(0, len(branches), 20):  # operators in a chain, to stay within the limit on nesting
            part = branches[start : start + 20]
            lines.append(f"operator f{k}_{start}(x, y, k) = {''.join(part)}{body}{')' * len(part)}")
            body = f"f{k}_{start}(x, y, k)"
        lines.append(f"for k in range({len(expressions)}) do r{k}[k] = {body}")
    results = gb.run("\n".join([*lines, f"return 0, {', '.join(f'r{k}' for k in range(len(groups)))}"]), x=x, y=y)
    names = [expression for expressions in groups.values() for expression in expressions]
    return dict(zip(names, (vector.to_dense() for group in results[1:] for vector in group), strict=True))


IN_LANES = [TYPES[name] for name in (TYPES if SCALE > 1 else ("bool", "int8", "uint64", "fp32"))]


@pytest.mark.parametrize(
    ("dtype", "in_lanes"), [*((x, False) for x in TYPES.values()), *((x, True) for x in IN_LANES)], ids=str
)
def test_native_code_equals_the_numpy_meaning(dtype, in_lanes):
    x, y = grid(samples(dtype), 2)
    expected, inexact = {}, set()
    for op in OPERATORS.values():
        if operand_type(op, dtype) is not None:
            expression = f"{op.name}({', '.join('xy'[: op.arity])})"
            expected[expression] = meaning(op, *(x, y)[: op.arity])
            if op.name == "pow" or (op.typing is Typing.REAL and op.name not in ("div", "minv", "sqrt")):
                inexact.add(expression)
    expected |= {f"cast(x, {name})": dtypes.cast(x, to) for name, to in TYPES.items()}
    operands = [gb.Matrix.from_dense(values[None], keep_zeros=True) for values in (x, y)] if in_lanes else (x, y)
    with using(layout=Layout.BY_ROWS):
        results = natively(expected, *operands)
    for expression, got in results.items():
        got, wanted = got.ravel(), expected[expression]
        if expression in inexact and wanted.dtype.kind == "f":
            info = np.finfo(wanted.dtype)
            np.testing.assert_allclose(got, wanted, rtol=4 * info.eps, atol=info.tiny, err_msg=expression)
        else:
            np.testing.assert_array_equal(got, wanted, err_msg=expression, strict=True)


@EVERY_TYPE
def test_result_types(dtype):
    x = np.ones(1, dtype)
    for op in OPERATORS.values():
        text = f"r = {op.name}({', '.join('x' * op.arity)})"
        if operand_type(op, dtype) is None:
            with pytest.raises(gb.Error, match="works on integers"):
                gb.run(text, x=x)
        else:
            assert gb.run(text, x=x)["r"].dtype == meaning(op, *[x] * op.arity).dtype, text


@pytest.mark.parametrize("dtype", [TYPES[name] for name in ("bool", "int8", "uint64", "fp32")], ids=str)
def test_monoids_fold_from_their_identity(dtype):
    monoids = [op for op in OPERATORS.values() if op.identity and operand_type(op, dtype) is not None]
    program = gb.compile("return " + ", ".join(f"[{op.name} u]" for op in monoids))
    wide = {"f": dtype, "u": dtypes.UINT64}.get(dtype.kind, INT64)
    moderate = [-2, np.nan, 0.5] if dtype.kind == "f" else samples(dtype)[-3:]
    for values in (np.array(x, dtype) for x in ([], [1, 5, 3], moderate, samples(dtype)[:2])):
        for op, got in zip(monoids, program(u=values), strict=True):
            own = wide if op.typing is Typing.ARITHMETIC else operand_type(op, dtype)
            total = np.asarray([op.identity(own)]).astype(own)
            for value in values.astype(own):
                total = meaning(op, total, value[None])
            np.testing.assert_equal(got, total.item(), err_msg=f"{op.name} of {values}")
