"""A random statement for each row of Table 1. Each function fills in the case that it is given."""

import graphblas as grb
import numpy as np

from tests.support import suitesparse_meaning as ss
from tests.support.suitesparse_case import MASK_FORMS, SYMBOLS, TYPE_NAMES, TYPES, assignment

COMPARISONS = dict(zip(ss.TESTS, ("==", "!=", "<", "<=", ">", ">="), strict=True))
UNIONS = ("plus", "minus", "min", "max", "lor", "lxor")
NUMERIC_MONOIDS = ("plus", "plus", "times", "min", "max")
ORIGIN = np.array([0])


def _operator(c, x, y, positional=True):
    groups = [ss.ARITHMETIC, ("plus", "minus", "div", "min", "max"), ss.TESTS, ss.TYPED_TESTS, ss.LOGIC, ss.PICKS]
    groups += [ss.BITS] * (np.result_type(x, y).kind != "f") + [ss.POSITIONAL] * positional
    return c.pick(*groups)


def _infix(c, op, left, right):
    if c.chance(0.3):
        return f"{op}({left}, {right})"
    return f"{left} {(SYMBOLS | COMPARISONS).get(op, op)} {right}"


def _tame(c, monoid, dtype, op="first"):
    """Limits the values to those that give one answer in any order of adding up."""
    c.all_iso = monoid == "any"
    if dtype.kind == "f":
        ordered = "ordered" if op in ("first", "second", "min", "max") else "finite"
        c.flavour = {"plus": "exact", "times": "units"}.get(monoid, ordered)


def _semiring(c, x, y):
    numeric = ("times", "times", "plus", "minus", "min", "max", "first", "second")
    families = [
        (NUMERIC_MONOIDS, numeric),
        (NUMERIC_MONOIDS, numeric),
        (("plus",), ("times", "div", "pair")),
        (("plus", "min", "max"), ss.POSITIONAL),
        (("plus", "min", "max"), (*ss.TESTS, *ss.TYPED_TESTS, *ss.LOGIC)),
        (ss.LOGIC, (*ss.TESTS, *ss.LOGIC, *ss.PICKS)),
        (("any",), ("pair", "pair", "first", "second")),
    ]
    if np.result_type(x, y).kind != "f":
        families.append((ss.BITS, ss.BITS))
    monoid, op = (c.pick(names) for names in c.pick(families))
    dtype = ss.product_type(monoid, op, x, y)
    if monoid == "times" and dtype.kind == "f" and op in ("plus", "minus"):
        op = "times"  # a long product of twos overflows, and then its order matters
    _tame(c, monoid, dtype, op)
    text = f"{SYMBOLS.get(monoid, monoid)}.{SYMBOLS.get(op, op)}"
    return monoid, op, "@" if text == "+.*" and c.chance(0.3) else text


def _product(c, left_shape, right_shape, outer=False):
    x, y = c.dtype(), c.dtype()
    monoid, op, semiring = _semiring(c, x, y)
    (left, a), (right, b) = c.oriented("A", x, left_shape), c.oriented("B", y, right_shape)
    if outer:
        right, b = "B'", ss.transposed(b)
    elif len(left_shape) == 1:
        a = ss.transposed(a)
    return f"{left} {semiring} {right}", ss.product(monoid, op, a, b), monoid


def mxm(c):
    m, k, n = c.sizes(3, large=(9000, 10_000))
    text, new, _ = _product(c, (m, k), (k, n))
    c.write(text, new, 2, "AB", summed=True)


def mxv(c):
    m, k = c.sizes(2)
    text, new, _ = _product(c, (m, k), (k,))
    c.write(text, new, 1, "B", summed=True)


def vxm(c):
    k, n = c.sizes(2)
    text, new, _ = _product(c, (k,), (k, n))
    c.write(text, ss.transposed(new), 1, "A", summed=True)


def inner(c):
    shape = c.shape()
    text, new, monoid = _product(c, shape, shape)
    if monoid == "any" and not new.nvals:
        new[0, 0] << 0
    c.write_scalar(text, new if new.nvals else ss.reduce_all(monoid, new))


def outer(c):
    m, n = c.sizes(2)
    text, new, _ = _product(c, (m,), (n,), outer=True)
    c.write(text, new, 2, summed=True)


def _elementwise(c, name, meaning):
    shape, x, y = c.shape(), c.dtype(), c.dtype()
    op = c.pick(UNIONS) if name == "union" and c.chance(0.5) else _operator(c, x, y)
    (left, a), (right, b) = c.oriented("A", x, shape), c.oriented("B", y, shape)
    by_default = (op in UNIONS) == (name == "union")
    text = _infix(c, op, left, right) if by_default else f"{name}({op}, {left}, {right})"
    c.write(text, meaning(op, a, b), c.rank, "AB")


def union(c):
    _elementwise(c, "union", ss.union)


def intersection(c):
    _elementwise(c, "intersect", ss.intersection)


def mod_pow_shift(c):
    shape, x, y = c.shape(), c.dtype(), c.dtype()
    op, dtype = c.pick(["mod", "pow", *["shl", "shr"] * (x.kind != "f")]), ss.operand_type("pow", x, y)
    if op == "pow":  # SuiteSparse's integer power saturates, and its NaN to the power 0 is NaN
        c.flavour = "finite" if dtype.kind == "f" or dtype.itemsize > 1 else "units"
    a, b = c.operand("A", x, shape), c.operand("B", y, shape)
    if op in ("shl", "shr"):
        count = c.pick([0, 1, 7, 8, 31, 33, 64, 100])
        c.write(f"A {op} {count}", ss.shifted(a, count if op == "shl" else -count), c.rank, "A")
    else:
        c.write(f"A {op} B", ss.modulo(a, b) if op == "mod" else ss.intersection(op, a, b), c.rank, "AB", summed=True)


def apply_unary(c):
    dtype = c.dtype()
    text, a = c.oriented("A", dtype, c.shape())
    exact = ["ainv", "abs", "sign", "lnot", "identity", "one"] + ["bnot"] * (dtype.kind != "f")
    op = c.pick(exact, exact, ss.REAL_UNARY, ss.ROUNDING + ss.CLASSIFYING, ["cast"])
    if op in ss.REAL_UNARY:  # maths libraries differ in the last bits
        c.tolerance = 4 * np.finfo(ss.operand_type("div", dtype, dtype)).eps
    if op == "cast":
        name = c.pick(list(TYPES))
        c.write(f"cast({text}, {name})", ss.cast(a, TYPES[name]), c.rank, "A")
    else:
        c.write(f"-{text}" if op == "ainv" else f"{op}({text})", ss.unary(op, a), c.rank, "A")


def apply_bound(c):
    dtype, weak = c.dtype(), c.chance(0.7)
    text, a = c.oriented("A", dtype, c.shape())
    scalar, value = c.scalar(dtype, weak)
    op = _operator(c, dtype, value.dtype)
    if weak and op in ("first", "second"):
        op = "times"  # nothing says which type a weak scalar has when it is picked alone
    sides = [(text, a), (scalar, ss.filled(a, value))]
    (left, x), (right, y) = sides[::-1] if c.chance(0.5) else sides
    c.write(_infix(c, op, left, right), ss.intersection(op, x, y), c.rank, "A")


def select(c):
    dtype = c.dtype()
    text, a = c.oriented("A", dtype, c.shape())
    scalar, value = c.scalar(dtype)
    op, form = c.pick(ss.TESTS), c.pick(["comparison", "comparison", "chain", "function"])
    if form == "function":
        op = c.pick(["isnan", "isfinite", "lnot"])
        text, new = f"select({text}, {op})", ss.select(a, ss.unary(op, a))
    else:
        text, new = f"{text} {COMPARISONS[op]} {scalar}", ss.select(a, ss.intersection(op, a, ss.filled(a, value)))
        if form == "chain":
            text, new = f"0 < {text}", ss.select(new, ss.intersection("gt", a, ss.filled(a, dtype.type(0))))
        text = f"select({text})"
    c.write(text, new, c.rank, "A")


def triangle(c):
    shape, name = c.shape(), c.pick(["tril", "triu", "offdiag"])
    text, a = c.oriented("A", c.dtype(), shape)
    offset, k = c.pick([("", 0), (", -1", -1), (", 1", 1), (", k", int(c.data.integers(-shape[0], shape[1] + 1)))])
    if offset == ", k":
        c.inputs["k"] = k
    c.write(f"{name}({text}{offset})", a.select(name, k).new(), 2, "A")


def _reduced(c):
    dtype = c.dtype()
    monoid = c.pick(NUMERIC_MONOIDS, NUMERIC_MONOIDS, ss.LOGIC, ss.BITS if dtype.kind != "f" else ["plus"])
    _tame(c, monoid, ss.monoid_type(monoid, dtype))
    return monoid, *c.oriented("A", dtype, c.shape())


def reduce_to_scalar(c):
    monoid, text, a = _reduced(c)
    subscripted = c.chance(0.3) and text == "A" and c.rank == 2
    text = "_ij A(i,j)" if subscripted else f" {text}"
    c.write_scalar(f"[{SYMBOLS.get(monoid, monoid)}{text}]", ss.reduce_all(monoid, a))


def reduce_to_vector(c):
    monoid, text, a = _reduced(c)
    axis, subscript = c.pick([("j", "(:,j)"), ("i", "(i,:)")])
    text = f"[{SYMBOLS.get(monoid, monoid)}_{axis} {text}{subscript * (text == 'A' and c.chance(0.7))}]"
    c.write(text, ss.reduce_rows(monoid, a if axis == "j" else ss.transposed(a)), 1, summed=True)


def _region(c, repeats):
    """A shape, the text of indices into it, their positions, and the axes that they keep."""
    forms = [c.pick(["all", "point", "range", "list", "list", "literal"]) for _ in range(c.rank)]
    if set(forms) == {"point"}:
        forms[-1] = "list"
    shape = c.shape(least=3 if "literal" in forms else int("point" in forms))
    indices = [c.index(name, form, bound, repeats) for name, form, bound in zip("ij", forms, shape, strict=False)]
    rows, cols = [*(positions for _, positions in indices), ORIGIN][:2]
    axes = [axis for axis, form in enumerate(forms) if form != "point"]
    return shape, f"({', '.join(text for text, _ in indices)})", rows, cols, axes


def extract(c):
    shape, where, rows, cols, axes = _region(c, repeats=True)
    new = c.operand("A", c.dtype(), shape)[rows, cols].new()
    c.write(f"A{where}", ss.transposed(new) if axes == [1] else new, len(axes))


def _assign(c, source, sub=False, repeats=False):
    shape, where, rows, cols, axes = _region(c, repeats)
    part = tuple((len(rows), len(cols))[axis] for axis in axes)
    accumulator = c.pick([None], ["plus", "minus", "times", "min", "max", *["div", "first", "second"] * (not repeats)])
    if source == "empty":
        accumulator = None
    if repeats and accumulator in ("plus", "minus", "times"):
        c.flavour = "units"
    declared = not accumulator and c.chance(0.3)
    old = c.target(shape, declared)
    new = grb.Matrix(old.dtype, len(rows), len(cols))
    if source == "container":
        text, new = c.oriented("A", c.dtype(), part)
        new = ss.transposed(new) if axes == [1] else new
    elif source == "scalar":
        text, value = c.scalar(ss.type_of(old))
        new[:, :] << 1
        new = ss.filled(new, value)
    else:
        text = "empty"
    left, mask, replace = "", None, False
    if sub:
        left, mask, replace = c.mask(part)
        if axes == [1]:
            mask = type(mask)(ss.transposed(mask.parent))
    elif c.chance(0.7):
        left, mask, replace = c.mask(shape, "C")
    if repeats:
        dtype = ss.written_type(ss.type_of(old), ss.type_of(new), accumulator) if accumulator else ss.type_of(new)
        i, j, values = new.to_coo()
        placed = ss.build(rows[i], cols[j], values, old.shape, dtype, accumulator)
        rows, cols = np.unique(rows), np.unique(cols)
        new = placed[rows, cols].new()
    c.lines.append(f"C{where + left if sub else left + where} {assignment(accumulator)} {text}")
    c.expected["C"] = ss.assign(old, rows, cols, new, mask, replace, accumulator, declared, sub), c.rank


def assign(c):
    _assign(c, "container")


def assign_scalar(c):
    _assign(c, c.pick(["scalar"] * 4 + ["empty"]))


def assign_repeats(c):
    _assign(c, c.pick(["container"] * 3 + ["scalar"]), repeats=True)


def subassign(c):
    _assign(c, "container", sub=True)


def subassign_scalar(c):
    _assign(c, c.pick(["scalar"] * 4 + ["empty"]), sub=True)


def transpose(c):
    c.write("A'", ss.transposed(c.operand("A", c.dtype(), c.shape())), 2, "A")


def kron(c):
    x, y = c.dtype(), c.dtype()
    op, sizes = c.pick(["times"], [_operator(c, x, y)]), c.sizes(4, large=(17, 19) if c.rank == 2 else (270, 300))
    if c.rank == 2:
        sizes = [size if size < 20 else size % 15 + 4 for size in sizes]
    if c.rank == 1 and op in ss.POSITIONAL:
        op = "minus"
    (left, a), (right, b) = c.oriented("A", x, sizes[: c.rank]), c.oriented("B", y, sizes[2 : 2 + c.rank])
    c.write(f"kron({'' if op == 'times' else op + ', '}{left}, {right})", ss.kron(op, a, b), c.rank)


def diag(c):
    (n,) = c.sizes(1)
    if c.chance(0.5):
        c.write("diag(A)", c.operand("A", c.dtype(), (n,))[:, 0].new().diag(), 2)
        return
    text, at = c.index("j", "list", n, repeats=True)
    c.inputs["n"] = n
    c.write(f"diag({text}, n)", ss.build(at, at, np.ones(len(at)), (n, n), ss.BOOL, None), 2)


def build(c):
    shape, accumulator = c.shape(least=1), c.pick([None], ["plus", "min", "max"])
    c.flavour = "exact" if accumulator == "plus" else "wild"
    old, count = c.target(shape, declared=not accumulator), 60_000 if c.regime == "large" else 2 * shape[0] - 2
    where = [c.data.integers(bound, size=count) for bound in old.shape]
    values = c.values(c.dtype(), count)
    c.inputs |= dict(zip("IJ"[: c.rank], where, strict=False)) | {"X": values}
    c.lines.append(f"C {assignment(accumulator) if accumulator else '<-'} {{{'I, J' if c.rank == 2 else 'I'}, X}}")
    dtype = ss.written_type(ss.type_of(old), values.dtype, accumulator) if accumulator else values.dtype
    new = ss.build(*where, values, old.shape, dtype, accumulator)
    c.expected["C"] = ss.write(old, new, None, False, accumulator, not accumulator), c.rank


def extract_tuples(c):
    text, a = c.oriented("A", c.dtype(), c.shape())
    rows, cols, values = a.to_coo()
    parts = {"I": rows.astype(ss.INT64), "J": cols.astype(ss.INT64), "X": values}
    names = c.pick(["IJX", "I_X", "_J_"] if c.rank == 2 else ["IX", "_X"])
    c.lines.append(f"{{{', '.join(names)}}} <- {text}")
    for name in names.replace("_", ""):
        at = np.arange(len(values))
        c.expected[name] = ss.build(at, 0 * at, parts[name], (len(at), 1), parts[name].dtype, None), 1


def element(c):
    shape, form = c.shape(least=1), c.pick(["get", "has", "set", "set", "remove"])
    indices = [c.index(name, "point", bound, False) for name, bound in zip("ij", shape, strict=False)]
    rows, cols = [*(positions for _, positions in indices), ORIGIN][:2]
    where = ", ".join(text for text, _ in indices)
    old = c.operand("C", c.dtype(), shape, holding=(rows[0], cols[0]) if form == "get" else None)
    entry = old[rows, cols].new()
    if form == "get":
        c.write_scalar(f"C({where})", entry)
    elif form == "has":
        c.write_scalar(f"has(C, {where})", ss.reduce_all("lor", ss.filled(entry, np.True_)))
    else:
        text, accumulator, new = "empty", None, grb.Matrix(old.dtype, 1, 1)
        if form == "set":
            (text, value), accumulator = c.scalar(ss.type_of(old)), c.pick([None], [*SYMBOLS, "min", "max"])
            new = ss.build(ORIGIN, ORIGIN, np.array([value]), (1, 1), value.dtype, None)
        c.lines.append(f"C({where}) {assignment(accumulator)} {text}")
        c.expected["C"] = ss.assign(old, rows, cols, new, None, False, accumulator, False, False), c.rank


def every_mask(c, dtype):
    """The four mask forms, with and without replace, where the mask and the operands are all of `dtype`."""
    shape = c.shape()
    old, new, _ = (c.operand(name, dtype, shape) for name in "CAM")
    c.lines.append(f"// {TYPE_NAMES[dtype]}")
    for k, form in enumerate(MASK_FORMS):
        left, mask, replace = c.mask(shape, form=form)
        accumulator = c.pick([None], ["plus", "min"])
        c.lines.append(f"C{k} = C; C{k}{left} {assignment(accumulator)} A")
        c.expected[f"C{k}"] = ss.write(old, new, mask, replace, accumulator, False), c.rank


_ON_BOTH = (
    *(union, intersection, apply_unary, apply_bound, select, reduce_to_scalar, extract, kron, build, extract_tuples),
    *(assign, assign_scalar, assign_repeats, subassign, subassign_scalar, element, mod_pow_shift),
)
# Each name gives a function and the rank of its main operand.
STATEMENTS = {
    **{make.__name__: (make, 2) for make in (mxm, mxv, vxm, outer, triangle, reduce_to_vector, transpose, diag)},
    "inner": (inner, 1),
    **{f"{make.__name__}_{kind}": (make, rank) for make in _ON_BOTH for rank, kind in ((1, "vector"), (2, "matrix"))},
}
