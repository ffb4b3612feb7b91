"""Results are computed when they are read, and fusion crosses calls."""

import gc
import weakref

import numpy as np
import pytest
import scipy.sparse

import gbdsl as gb
from gbdsl.runtime.lazy import execution, pending


@pytest.fixture
def runs(monkeypatch):
    """The recipes that have been run."""
    recipes = []

    def execute(recipe, *rest):
        recipes.append(recipe)
        return execution.execute(recipe, *rest)

    monkeypatch.setattr(pending, "execute", execute)
    return recipes


@pytest.fixture
def L():
    return np.tril(np.random.default_rng(0).random((30, 30)) < 0.3, -1).astype(np.int64)


def test_a_product_that_each_reader_does_without_is_never_made():
    A, u = np.arange(400).reshape(20, 20) % 3, np.arange(20)
    square = gb.run("B = A +.* A", A=A)["B"]
    for k in range(3):
        assert gb.run("return B +.* u", B=square, u=u + k).to_dense().tolist() == (A @ A @ (u + k)).tolist()
    assert "not computed yet" in repr(square)


def test_fusion_crosses_calls(L, runs):
    C = gb.run("C<L> = L +.* L'", L=L)["C"]
    more = gb.run("t = [+ C]", C=C)
    assert (C.shape, C.dtype) == (L.shape, np.int64)
    assert [kernel.ops for kernel in more.plan("t").kernels] == [("mxm", "reduce")]
    assert "C is never stored" in str(more.plan("t"))
    assert not runs
    assert more["t"] == more["t"] == (L @ L.T * L).sum()
    assert len(runs) == 1
    assert "not computed" in repr(C)
    assert np.array_equal(C.to_dense(), L @ L.T * L)
    assert gb.run("return [+ C]", C=C) == more["t"]


def test_a_plan_can_be_printed_after_its_result_is_read(L):
    out = gb.run("B = L +.* L; t = [+ B]", L=L)
    assert out["t"] == (L @ L).sum()
    assert [kernel.ops for kernel in out.plan("t").kernels] == [("reduce",), ("vxm", "reduce")]


def test_only_the_name_that_is_read_is_computed(L):
    out = gb.run("B = L +.* L; t = [+ L]", L=L)
    assert list(out) == ["B", "t"]
    assert [kernel.ops for kernel in out.plan("t").kernels] == [("reduce",)]
    with pytest.raises(KeyError, match="does not write 'b'"):
        out["b"]


def test_a_loop_runs_once_for_all_its_results(L, runs):
    out = gb.run("x(:) = 1; y = x\nfor k = 1 to 3 do\n  y = x\n  x = x + L +.* y", L=L, n=30)
    step = np.eye(30, dtype=int) + L
    assert np.array_equal(out["x"].to_dense(), np.linalg.matrix_power(step, 3).sum(axis=1))
    assert np.array_equal(out["y"].to_dense(), np.linalg.matrix_power(step, 2).sum(axis=1))
    assert len(runs) <= 2
    out["x"].to_dense()
    assert len(runs) <= 2


def test_inputs_are_copied_at_the_call(L):
    A = scipy.sparse.csr_array(L)
    out = gb.run("t = [+ A]", A=A)
    A.data[:] = 0
    assert out["t"] == L.sum()


@pytest.mark.parametrize(
    ("text", "message"),
    [("w = C +.* u", "30x30, but `u` has size 3"), ("w = C(30, :)", "index 30 is out of range"), ("w = Q", "no value")],
)
def test_errors_come_from_the_call_that_contains_them(L, runs, text, message):
    C = gb.run("C = L +.* L", L=L)["C"]
    with pytest.raises(gb.Error, match=message):
        gb.run(text, C=C, u=[1, 2, 3])
    assert not runs


def test_a_shape_that_depends_on_the_data(L):
    X = gb.run("{I, J, X} <- L * 2", L=L)["X"]
    assert X.shape == (L.sum(),)
    assert gb.run("t = [+ X]", X=X)["t"] == 2 * L.sum()


def test_a_result_keeps_the_options_of_its_call(L):
    with gb.options(target="reference"):
        B = gb.run("B = L + L", L=L)["B"]
    with gb.options(fuse=False):
        out = gb.run("C = B * 2; t = [+ C]", B=B)
    assert out["t"] == 4 * L.sum()
    assert len(out.plan("t").kernels) == 2


def test_a_long_chain_reuses_a_few_small_functions(runs):
    x = gb.Vector.from_dense([0, 1])
    for _ in range(10_000):
        x = gb.run("y = x + 1", x=x)["y"]
    assert x.to_dense().tolist() == [10_000, 10_001]
    assert len(set(runs)) <= 3
    assert max(len(recipe.steps) for recipe in runs) <= 8


def test_a_value_that_is_read_from_repeatedly_is_stored(runs):
    x = gb.Vector.from_dense([0, 1])
    for k in range(1, 30):
        out = gb.run("y = x + 1; t = [+ y]", x=x)
        assert out["t"] == 2 * k + 1
        x = out["y"]
    assert max(len(recipe.steps) for recipe in runs) <= 3


def test_a_computed_result_lets_go_of_its_inputs():
    x = gb.Vector.from_dense([1, 2])
    storage, y = weakref.ref(x._storage), gb.run("y = x * 2", x=x)["y"]
    del x
    assert storage() is not None
    assert y.to_dense().tolist() == [2, 4]
    gc.collect()
    assert storage() is None
