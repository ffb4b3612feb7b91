"""Each kind of kernel at the sizes where its method changes, against NumPy and SciPy."""

import decimal

import numpy as np
import pytest

import gbdsl as gb
from tests.support.common import SCALE, assert_same, random_container
from tests.support.gpu import on_devices, recording

pytestmark = on_devices
HYPOT = "monoid hypot(x, y) = sqrt(x*x + y*y) identity 0\n"
LARGEST = "monoid largest(x, y) = ifelse(abs(x) > abs(y) or abs(x) == abs(y) and x > y, x, y) identity 0\n"


def with_rows(lengths, ncols, values=range(1, 9), dtype=np.int64):
    rng = np.random.default_rng(ncols)
    cols = np.concatenate([rng.choice(ncols, length, replace=False) for length in lengths])
    rows = np.repeat(np.arange(len(lengths)), lengths)
    return gb.Matrix.from_coo(rows, cols, rng.choice(np.array(values, dtype), len(cols)), (len(lengths), ncols))


def same_as_reference(target, text, **inputs):
    with gb.options(target="reference"):
        expected = gb.run(text, **inputs)
    with recording(target) as seen:
        assert_same(gb.run(text, **inputs), expected, text)
    return seen.launches


@pytest.mark.parametrize(
    ("monoid", "dtype", "values"),
    [
        ("plus", np.float32, (1e-45, 3e-45)),
        ("times", np.float64, (-1, 1, 2, 0.5)),
        ("min", np.float32, (-3.5, 2, 7, np.inf)),
        ("max", np.int8, (-128, -7, -5)),
        ("min", np.uint64, (2**63 + 1, 2**62, 2**64 - 1)),
        ("lor", bool, (False,) * 40 + (True,)),
        ("bxnor", np.uint16, (1, 512, 65535)),
        ("largest", np.int16, (-9, -3, 2, 5)),
    ],
)
def test_push_and_pull_under_contention(monoid, dtype, values, target):
    """Many senders meet at few targets, and rows are shorter than a warp, as long, and longer."""
    A = with_rows([0, 1, 31, 32, 33, 70] * 50, 70, values, dtype)
    text, rng = f"{LARGEST}return u {monoid}.second A", np.random.default_rng(0)
    assert "pull" not in same_as_reference(target, text, u=random_container(rng, (300,), 0.02), A=A)
    full = np.ones(300, np.int64)
    assert "pull" not in same_as_reference(target, text, u=full, A=A)  # the transpose is built the second time
    assert "push" not in same_as_reference(target, text, u=full, A=A)


@pytest.mark.parametrize("size", [0, 1, 31, 32, 33, 127, 129, 1023, 1024, 1025, 5000])
def test_reductions_and_compaction(size, target):
    u = np.random.default_rng(size).integers(-50, 50, size)
    with gb.options(target=target):
        total, least, length, where, kept = gb.run(
            HYPOT + "{I, X} <- select(u > 9)\nreturn [+ u], [min u], [hypot cast(abs(u), fp64)], I, X", u
        )
    assert (total, least) == (u.sum(), u.min(initial=2**63 - 1)) and length == pytest.approx(np.linalg.norm(u))
    np.testing.assert_equal((where.to_dense(), kept.to_dense()), (np.flatnonzero(u > 9), u[u > 9]))


def test_a_scan_of_three_levels(target):
    at = np.array([0, 1023, 1024, 1024**2 - 1, 1024**2, 1024**2 + 4])
    with gb.options(target=target):
        where = gb.run("{I, _} <- u\nreturn I", gb.Vector.from_coo(at, at, 1024**2 + 5))
    np.testing.assert_array_equal(where.to_dense(), at)


@pytest.mark.parametrize("ncols", [40, 256, 700, 100_000])
def test_hash_tables_of_every_size(ncols, target):
    """Hashed and dense, in shared memory and in global."""
    X, Y = with_rows([0, 1, 2, 3, 5, 9, 20, 40, 1], 40), with_rows([0, 1, 3, 33, 40] * 8, ncols)
    with recording(target) as seen:
        found = gb.run("return X +.* Y", X=X, Y=Y).to_scipy()
    assert seen.launches["count_entries"] == seen.launches["hash"] == 1
    expected = X.to_scipy() @ Y.to_scipy()
    expected.sort_indices()
    np.testing.assert_equal(*[(M.indptr, M.indices, M.data) for M in (found, expected)])


def test_masked_dot_products_of_lopsided_rows(target):
    X, M = with_rows([0, 1, 32, 33, 200, 90] * 2, 200), with_rows([12, 0, 5] * 4, 12)
    launches = same_as_reference(target, "C<M> = X +.* X'\nD<M> = X lor.> X'\nreturn C, D", X=X, M=M)
    assert launches["dot"] == 2 and "hash" not in launches


def test_sorting_long_rows(target):
    A = with_rows([0, 1, 16, 17, 300, 65], 300, (1, 2, 3, np.nan, -np.inf), float)
    same_as_reference(target, "return topk(A, 20), A' + B", A=A, B=with_rows([0, 6, 3] * 100, 6, dtype=float))


def test_repeated_indices_fold_in_order(target):
    rng = np.random.default_rng(0)
    text = "v = fp64(3); w = int64(3)\nv(I) -= x\nw(I) += I\nreturn v, w"
    same_as_reference(target, text, I=rng.integers(0, 3, 400), x=rng.random(400))


@pytest.mark.parametrize("values", [(7,), (1, 2, 3)])
def test_setting_entries_of_a_matrix(values, target):
    text = "B = A\nfor i in range(4) do B(i, j) = x\nreturn B, A"
    for lengths, j, x in [([0, 5, 2, 0], 0, 7), ([5] * 4, 4, 7), ([5, 0, 1, 5], 2, 9), ([0] * 4, 1, 1)]:
        same_as_reference(target, text, A=with_rows(lengths, 5, values), j=j, x=x)


def test_exp_log_and_pow_are_within_one_unit_in_the_last_place(target):
    rng, count, exact = np.random.default_rng(0), 200 * SCALE, decimal.Context(prec=40)
    x = np.r_[np.exp(rng.uniform(-740, 700, count)), 1 + rng.normal(0, 1e-3, count), rng.uniform(0, 9, count)]
    z = np.r_[rng.uniform(-740, 709, 2 * count), rng.normal(0, 1, count)]
    y = z / np.log(x)
    text = "operator power(a, b) = a pow b\nreturn exp(z), exp2(z), log(x), log2(x), log10(x), x power y"
    with gb.options(target=target):
        found = [result.to_dense() for result in gb.run(text, x=x, y=y, z=z)]
    for k, numbers in enumerate(zip(x, y, z, strict=True)):
        a, b, c = map(decimal.Decimal, numbers)
        logarithms = exact.ln(a), exact.divide(exact.ln(a), exact.ln(2)), exact.log10(a)
        truths = exact.exp(c), exact.power(2, c), *logarithms, exact.power(a, b)
        for result, truth in zip(found, truths, strict=True):
            assert abs(decimal.Decimal(result[k]) - truth) < np.spacing(abs(float(truth))), numbers


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_special_values_of_the_functions(dtype, target):
    info = np.finfo(dtype)
    special = np.array([0, 0.5, 1, 2, 3, 4, 10, 1000, info.max, info.smallest_subnormal, np.inf, np.nan], dtype)
    x, y = (part.ravel() for part in np.meshgrid(*[np.r_[special, -special]] * 2))
    with gb.options(target=target):
        found = gb.run("return exp(x), exp2(x), log(x), log2(x), log10(x), x pow y, x mod y", x=x, y=y)
    with np.errstate(all="ignore"):
        wide = x.astype(float), y.astype(float)
        truths = [f(wide[0]) for f in (np.exp, np.exp2, np.log, np.log2, np.log10)] + [np.power(*wide), np.mod(x, y)]
        for result, truth in zip(found, (truth.astype(dtype) for truth in truths), strict=True):
            np.testing.assert_allclose(result.to_dense(), truth, 2 * info.eps)
            whole = (truth == np.round(truth)) & ((abs(truth) < 2**20) | np.isinf(truth))
            assert result.to_dense()[whole].tobytes() == truth[whole].tobytes()
