"""The notation's typing rules and operations, expressed as SuiteSparse:GraphBLAS calls.

Every value is a GraphBLAS matrix: a vector is one column, and a scalar is 1x1. Operands are cast
before each call, so python-graphblas's own promotion never decides anything.
"""

import graphblas as grb
import numpy as np
from graphblas.core.operator import get_semiring

grb.ss.config["jit_c_control"] = "off"
grb.ss.config["nthreads"] = 1

BOOL, INT64, UINT64, FP64 = map(np.dtype, ("bool", "int64", "uint64", "float64"))

ARITHMETIC = ("plus", "minus", "times", "idiv")
TESTS = ("eq", "ne", "lt", "le", "gt", "ge")
TYPED_TESTS = tuple(f"is{name}" for name in TESTS)
LOGIC = ("land", "lor", "lxor", "lxnor")
BITS = ("band", "bor", "bxor", "bxnor")
PICKS = ("first", "second", "pair")
POSITIONAL = ("firsti", "firstj", "secondi", "secondj")
REAL_UNARY = ("minv", "sqrt", "exp", "exp2", "log", "log2", "log10", "sin", "cos", "tan", "tanh")
ROUNDING = ("floor", "ceil", "trunc", "round")
CLASSIFYING = ("isnan", "isinf", "isfinite")


def type_of(x):
    return np.dtype(x.dtype.np_type)


def cast(x, dtype):
    return x.dup(dtype=dtype)


def transposed(x):
    return x.T.new()


def counting(dtype):
    return {"b": INT64, "i": INT64, "u": UINT64}.get(dtype.kind, dtype)


def operand_type(op, x, y):
    """The type in which `op` works on operands of the types x and y."""
    dtype = np.result_type(x, y)
    if op in LOGIC:
        return BOOL
    if op == "div":
        return dtype if dtype.kind == "f" else FP64
    return INT64 if dtype == BOOL and op in (*ARITHMETIC, *BITS, "pow") else dtype


def result_type(op, x, y):
    if op in (*TESTS, "pair"):
        return BOOL
    if op in POSITIONAL:
        return INT64
    return {"first": x, "second": y}.get(op, operand_type(op, x, y))


def monoid_type(monoid, dtype):
    return counting(dtype) if monoid in ("plus", "times") else operand_type(monoid, dtype, dtype)


def binary(op):
    if op in POSITIONAL:
        return getattr(grb.binary.ss, op)
    return getattr(grb.binary, {"div": "cdiv", "idiv": "cdiv"}.get(op, op))


def _combined(call, op, x, y):
    dtype = result_type(op, type_of(x), type_of(y))
    work = dtype if op in (*PICKS, *POSITIONAL) else operand_type(op, type_of(x), type_of(y))
    z = call(cast(x, work), cast(y, work), binary(op)[work]).new(dtype=dtype)
    return z.apply(grb.unary.trunc).new() if op == "idiv" and dtype.kind == "f" else z


def intersection(op, x, y):
    return _combined(grb.Matrix.ewise_mult, op, x, y)


def modulo(x, y):
    """The remainder has the divisor's sign, as in NumPy, and an integer modulo zero is zero."""
    dtype = operand_type("plus", type_of(x), type_of(y))
    x, y = cast(x, dtype), cast(y, dtype)
    zero = filled(y, dtype.type(0))
    if dtype.kind == "f":
        rest = intersection("fmod", x, y)
    else:
        rest = intersection("minus", x, intersection("times", intersection("idiv", x, y), y))
        rest = intersection("times", rest, intersection("isne", y, zero))
    opposed = intersection("lxor", intersection("lt", rest, zero), intersection("lt", y, zero))
    return union("plus", rest, select(y, intersection("land", rest, opposed)))


def shifted(x, count):
    """To the left for a positive count, and to the right for a negative one."""
    dtype = operand_type("plus", type_of(x), type_of(x))
    return cast(x, dtype).apply(grb.binary.bshift[dtype], right=np.int8(count)).new()


def kron(op, x, y):
    return _combined(grb.Matrix.kronecker, op, x, y)


def negated(x, dtype):
    return cast(x, dtype).apply(grb.unary.ainv[dtype]).new()


def union(op, x, y, dtype=None):
    """A lone entry is cast straight to the result's type; `minus` negates a lone right side."""
    both = intersection(op, x, y)
    if dtype is None:
        dtype = np.result_type(type_of(x), type_of(y)) if op in PICKS else type_of(both)
    right = negated(y, type_of(both)) if op == "minus" else y
    first = grb.binary.first[dtype]
    return cast(both, dtype).ewise_add(cast(x, dtype), first).new().ewise_add(cast(right, dtype), first).new()


def filled(pattern, value):
    """The NumPy scalar `value`, wherever `pattern` has an entry."""
    rows, cols, _ = pattern.to_coo()
    values = np.full(len(rows), value)
    return grb.Matrix.from_coo(rows, cols, values, nrows=pattern.nrows, ncols=pattern.ncols)


def unary(op, x):
    work = dtype = type_of(x)
    if op in REAL_UNARY:
        work = dtype = operand_type("div", dtype, dtype)
    elif op in ("ainv", "bnot", "sign"):
        dtype = operand_type("plus", dtype, dtype)
        work = FP64 if op == "sign" else dtype
    elif op == "lnot":
        work = dtype = BOOL
    elif op in CLASSIFYING:
        work, dtype = FP64, BOOL
    elif op in ROUNDING and dtype.kind != "f":
        op = "identity"
    x = cast(x, work)
    if op == "round":  # C rounds halves away from zero, but its `remainder` goes to the even neighbour
        rest = x.apply(grb.binary.remainder[work], right=work.type(1)).new()
        return union("minus", x, select(rest, unary("isfinite", rest)))
    return x.apply(getattr(grb.unary, {"sign": "signum"}.get(op, op))[work]).new(dtype=dtype)


def select(x, test):
    return x.dup(mask=cast(test, BOOL).V)


def _adder(monoid, dtype):
    """A SuiteSparse monoid and its type. The bitwise ones exist for unsigned types only."""
    work = np.dtype(f"uint{8 * dtype.itemsize}") if monoid in BITS else dtype
    if dtype == BOOL:
        monoid = {"min": "land", "max": "lor"}.get(monoid, monoid)
    return getattr(grb.monoid, monoid), work


def reduce_rows(monoid, x):
    dtype = monoid_type(monoid, type_of(x))
    adder, work = _adder(monoid, dtype)
    result = grb.Matrix(dtype, x.nrows, 1)
    result[:, 0] << cast(cast(x, dtype), work).reduce_rowwise(adder[work]).new(dtype=dtype)
    return result


def reduce_all(monoid, x):
    dtype = monoid_type(monoid, type_of(x))
    adder, work = _adder(monoid, dtype)
    result = grb.Matrix(work, 1, 1)
    result[0, 0] << cast(cast(x, dtype), work).reduce_scalar(adder[work], allow_empty=False).new()
    return cast(result, dtype)


def product_type(monoid, op, x, y):
    return monoid_type(monoid, result_type(op, x, y))


def product(monoid, op, x, y):
    """Holds for the pairs whose terms keep their values when they are computed in the monoid's type."""
    types = type_of(x), type_of(y)
    dtype = work = product_type(monoid, op, *types)
    if op in LOGIC:
        x, y = cast(x, BOOL), cast(y, BOOL)
        op = op if work == BOOL else {"land": "times", "lor": "max", "lxor": "isne", "lxnor": "iseq"}[op]
    adder, work = _adder(monoid, dtype)
    if op in TESTS:
        work = counting(np.result_type(*types))
        op = op if dtype == BOOL else f"is{op}"
    semiring = get_semiring(adder, binary(op))[work]
    return cast(x, work).mxm(cast(y, work), semiring).new(dtype=dtype)


def mask_of(matrix, structural, complement):
    mask = cast(matrix, BOOL).S if structural else cast(matrix, BOOL).V
    return ~mask if complement else mask


def written_type(old, new, accumulator):
    met = result_type(accumulator, old, new) if accumulator else new
    return np.result_type(old, new, met)


def _native_accumulator(accumulator, new, dtype):
    if accumulator == "minus":
        return grb.binary.plus[dtype], negated(new, dtype)
    return binary(accumulator)[dtype] if accumulator else None, cast(new, dtype)


def write(old, new, mask, replace, accumulator, declared):
    """`old<mask> accumulator= new`"""
    dtype = type_of(old) if declared else written_type(type_of(old), type_of(new), accumulator)
    if accumulator and (declared or accumulator not in ("plus", "minus", "times", "div", "min", "max")):
        accumulator, new = None, union(accumulator, old, new, dtype)
    accumulate, new = _native_accumulator(accumulator, new, dtype)
    result = cast(old, dtype)
    result(mask=mask, accum=accumulate, replace=replace) << new
    return result


def assign(old, rows, cols, new, mask, replace, accumulator, declared, sub):
    """`old<mask>(rows, cols) accumulator= new`, or the subassign, for indices without repeats."""
    dtype = type_of(old) if declared else written_type(type_of(old), type_of(new), accumulator)
    accumulate, new = _native_accumulator(accumulator, new, dtype)
    result, how = cast(old, dtype), {"mask": mask, "accum": accumulate, "replace": replace}
    if sub:  # SuiteSparse 9.4.5 can crash on a masked subassign of a full matrix
        new = new.dup()
        new.ss.config["sparsity_control"] = "sparse"
    (result[rows, cols](**how) if sub else result(**how)[rows, cols]) << new
    return result


def build(rows, cols, values, shape, dtype, accumulator):
    """Repeated positions are combined by the accumulator; without one the last wins."""
    result = grb.Matrix(dtype, *shape)
    if len(values):
        combine = binary({None: "second", "minus": "plus"}.get(accumulator, accumulator))[dtype]
        result.build(rows, cols, values.astype(dtype), dup_op=combine)
    return result
