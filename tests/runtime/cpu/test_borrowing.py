"""SciPy's matrices, read where they lie; and the test of symmetry."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import gbdsl as gb
from gbdsl.runtime.containers.storage import is_padded
from tests.support.common import always_parallel, assert_same


def sample(layout="csr", index=np.int32, shape=(900, 700), same=False):
    S = scipy.sparse.random_array(shape, density=0.02, rng=0, format=layout)
    S.data = np.ones(S.nnz) if same else np.ceil(S.data * 9)
    S.indices, S.indptr = S.indices.astype(index), S.indptr.astype(index)
    return S


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize(("index", "same"), [(np.int32, False), (np.int64, True)])
def test_no_result_changes_with_the_input(layout, index, same):
    S, x = sample(layout, index, same=same), np.arange(700.0)
    copy = gb.Matrix.from_scipy(S)
    text = "L[0] = A; return A, A', L, A +.* x, nrows(A), ncols(A), tril(A), A(3, :)"
    with always_parallel():
        found, lazy = gb.run(text, A=S, x=x), gb.run("C = A * 2", A=S)
    S.data[:], S.indices[:] = -1, 0
    assert_same(found, gb.run(text, A=copy, x=x))
    assert_same(gb.run("return T'", T=found[1]), copy)
    assert_same(lazy["C"], gb.run("return A * 2", A=copy))


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_an_eager_call_copies_neither_columns_nor_values(layout):
    S, program = sample(layout, shape=(3000, 3000)), gb.compile("return [+ A +.* x]")
    x, unfit = np.ones(3000), []
    while not (is_padded(S.indices) and is_padded(S.data)):  # an array that happens to end with its page is copied
        unfit.append(S)
        S = S.copy()
    with gb.options(target="cpu"):
        program(A=S, x=x)
        tracemalloc.start()
        total = program(A=S, x=x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == S.sum() and peak < S.indices.nbytes / 3


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_every_fault_is_found_wherever_it_is(index):
    rng, program = np.random.default_rng(0), gb.compile("return A")
    for trial in range(60):
        S = sample(index=index, same=True)
        p, i = rng.choice([0, S.nnz - 1, rng.integers(S.nnz)]), rng.integers(1, 900)
        if (kind := trial % 6) < 3:
            S.indices[p] = [-1, 700, np.iinfo(index).min + 5][kind]
        elif kind == 3:
            S.indptr[i] = rng.choice([-1, S.nnz + 10**6])
        elif kind == 4:
            S.indices[p] = S.indices[p - 1]
        else:
            S.data[p] = 2
        with always_parallel():
            if kind < 4:
                with pytest.raises(gb.Error, match=r"out of range|corrupt"):
                    program(A=S)
            else:
                assert np.array_equal(program(A=S).to_dense(), S.toarray())


@pytest.mark.parametrize(("n", "degree"), [(1, 1), (9, 3), (200, 1), (200, 40), (6000, 0.01)])
def test_symmetry_by_every_method(n, degree):
    rng, program = np.random.default_rng(n), gb.compile("return undirected(A), A'")
    for trial in range(24):
        i, j = rng.integers(0, n, (2, int(n * degree)))
        entries = {(min(at), max(at)): 1 + sum(at) % 3 for at in zip(i.tolist(), j.tolist(), strict=True)}
        entries |= {(j, i): x for (i, j), x in entries.items()}
        at = list(entries)[rng.integers(len(entries))]
        if trial % 4 == 1:
            entries[at] += 256
        elif trial % 4 > 1:  # the counts of entries still agree if it moves
            x = entries.pop(at)
            entries |= {(at[0], int(rng.integers(n))): x} if trial % 4 == 3 else {}
        A = gb.Matrix.from_coo(*np.reshape(list(entries), (-1, 2)).T, np.array([*entries.values()], np.int16), (n, n))
        with always_parallel(1 + trial % 3), gb.options(target="cpu-checked" if trial < 8 else "cpu"):
            if trial % 8 > 3:
                gb.run("return A'", A=A)
            undirected, T = program(A=A)
        assert undirected == all((j, i) in entries for i, j in entries)
        assert T.to_dict() == {(j, i): x for (i, j), x in entries.items()}
