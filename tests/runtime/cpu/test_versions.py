"""Changing graphs: every version reads as a model of plain dictionaries says it should."""

import contextlib
import gc
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
import scipy.sparse

import gbdsl as gb
from gbdsl.runtime.cpu import versions
from tests.support.common import SCALE, assert_same, using

N = 5000
CHANGES = gb.compile("""
Function add(A, B)
    return B max A
Function reweight(A, B)
    A<{B}> = B
    return A
Function delete(A, B)
    A<{B}> = empty
    return A
Function put(A, i, j, x)
    A(i, j) = x
    return A
Function grow(A, k)
    return resize(A, nrows(A) + k, ncols(A) + k)
Function fail(A, B)
    C = A max B
    require nvals(C +.* C(0, :)) < 0, "it fails"
    return C
Function look(A, x)
    return x +.* A, A +.* x, undirected(A), nvals(A), [+ A]
""")


def matrix(entries, n, dtype):
    at = np.array(list(entries), int).reshape(-1, 2).T
    return gb.Matrix.from_coo(*at, np.array(list(entries.values()), dtype), (n, n))


def edges(rng, count, n, pattern, mirrored=True):
    ends, values = rng.integers(0, n, (count, 2)).tolist(), rng.integers(1, 9, count).tolist()
    half = {(min(at), max(at)): True if pattern else x for at, x in zip(ends, values, strict=True)}
    return half | ({(j, i): x for (i, j), x in half.items()} if mirrored else {})


def changed(rng, A, model):
    n, pattern, kind = A.shape[0], A.dtype == bool, rng.choice(["add", "add", "reweight", "delete", "put", "grow"])
    batch = edges(rng, 3, n, pattern, rng.random() < 0.97)
    if kind == "grow":
        return CHANGES["grow"](A, int(rng.choice([0, 1, 9, 400], p=[0.1, 0.5, 0.38, 0.02]))), model
    if kind == "put" and not pattern:
        (i, j), x = next(iter(model)), int(rng.integers(1, 9))
        return CHANGES["put"](CHANGES["put"](A, i, j, x), j, i, x), model | {(i, j): x, (j, i): x}
    if kind in ("delete", "reweight"):
        i, j = list(model)[rng.integers(len(model))]
        batch |= dict.fromkeys([(i, j), (j, i)], True if pattern else 5)
    B = matrix(batch, n, A.dtype)
    if kind == "delete":
        return CHANGES["delete"](A, B), {at: x for at, x in model.items() if at not in batch}
    if kind == "reweight":
        return CHANGES["reweight"](A, B), model | batch
    return CHANGES["add"](A, B), model | {at: max(x, model.get(at, x)) for at, x in batch.items()}


def check(A, model):
    assert A.to_dict() == model
    S, x = matrix(model, A.shape[0], int).to_scipy(), np.arange(A.shape[0]) % 3
    left, right, undirected, *totals = CHANGES["look"](A, x)
    assert np.array_equal(left.to_dense(), x @ S) and np.array_equal(right.to_dense(), S @ x)
    assert (undirected, *totals) == (((S != 0) != (S.T != 0)).nnz == 0, len(model), S.sum())


def history(seed, first, model, steps):
    """A tree of versions, of which some are dropped and some are read again. It gives how many shared their rows."""
    rng, kept, shared = np.random.default_rng(seed), [(first, model)], 0
    for _ in range(steps):
        kept.append(changed(rng, *kept[-1 if rng.random() < 0.8 else rng.integers(len(kept))]))
        shared += isinstance(kept[-1][0]._data, versions.Version)
        if rng.random() < 0.2:
            check(*kept[rng.integers(len(kept))])
        if rng.random() < 0.6:
            del kept[rng.integers(len(kept) - 1)]
    for version in kept[-4:]:
        check(*version)
    return shared


def start(pattern=False):
    model = edges(np.random.default_rng(1), 8000, N, pattern)
    return matrix(model, N, bool if pattern else int), model


@pytest.mark.parametrize("seed", range(4 * SCALE))
def test_every_version_keeps_its_entries(seed):
    with gb.options(target="cpu-checked" if seed % 4 > 1 else "cpu"):
        assert history(seed, *start(pattern=seed % 2), steps=25 if seed % 4 > 1 else 70) > 12


def test_threads_change_and_read_one_family():
    first, model = start()
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(lambda seed: history(seed, first, model, 15), range(4)))
    check(first, model)


def test_a_failure_leaves_no_trace():
    A, model = start()
    B = matrix(edges(np.random.default_rng(2), 3, N, False), N, int)
    with pytest.raises(gb.Error, match="it fails"):
        CHANGES["fail"](A, B)
    for allocation in range(1, 12):
        with using(target="cpu-checked", failing_allocation=allocation), contextlib.suppress(MemoryError):
            CHANGES["reweight"](A, B)
    with mock.patch.object(versions, "_Claim", side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
        CHANGES["reweight"](A, B)
    check(later := CHANGES["put"](A, 1, 2, 3), model | {(1, 2): 3})
    assert isinstance(later._data, versions.Version)
    check(A, model)


def test_versions_outlive_the_first_and_pass_through_lists_pickles_and_forks():
    A, model = start()
    for k in range(3):
        A, model = gb.run("A(k, 7) = 1; L[0] = A; return L", A=A, k=k)[0], model | {(k, 7): 1}
    gc.collect()
    assert isinstance(A._data, versions.Version)
    assert_same(pickle.loads(pickle.dumps(A)), matrix(model, N, int))
    CHANGES["put"](A, 1, 2, 3)
    if not (child := os.fork()):
        os._exit(CHANGES["put"](A, 4, 5, 6).to_dict() != model | {(4, 5): 6})
    assert os.waitpid(child, 0)[1] == 0
    check(A, model)


def test_a_long_stream_keeps_two_tables_and_bounded_arrays():
    (A, model), rng = start(), np.random.default_rng(3)
    for _ in range(400):
        A = CHANGES["reweight"](A, matrix(batch := edges(rng, 2, N, False), N, int))
        model |= batch
        header = A._data.header
        assert (
            header.record.used <= 1.5 * len(model) and len(header.lineage.family.tables if header.lineage else ()) <= 2
        )
        del header
    check(A, model)


def test_a_version_whose_values_break_an_assumption():
    text = "d(0) = 0.0\nfor k = 1 to 3 do d min= d min.plus A\nreturn d, A min.plus (A min.plus d)"
    A = gb.run("return cast(A, fp64)", A=start()[0])
    for x in (2.0, np.nan, -np.inf, -1.0):
        found = gb.run(text, A=(A := CHANGES["put"](A, 0, 9, x)))
        with gb.options(target="reference"):
            assert_same(found, gb.run(text, A=A))


@pytest.mark.parametrize("target", ["cpu-checked", "cuda-sim", "reference"])
def test_resize(target):
    S = scipy.sparse.random_array((30, 20), density=0.3, rng=1, format="csr")
    for m, n in [(30, 20), (45, 33), (7, 9), (40, 5), (0, 0)]:
        with gb.options(target=target):
            C, w, D = gb.run("C = resize(A, m, k); return C, resize(A(3, :), k), resize(A pair 2, m, k)", A=S, m=m, k=n)
        expected = {(i, j): x for (i, j), x in S.todok().items() if i < m and j < n}
        assert (C.shape, C.to_dict(), D.to_dict()) == ((m, n), expected, dict.fromkeys(expected, 1))
        assert (w.shape, w.to_dict()) == ((n,), {j: x for (i, j), x in S.todok().items() if i == 3 and j < n})
    with pytest.raises(gb.Error, match="a size for each dimension"):
        gb.run("return resize(A, 3)", A=S)
