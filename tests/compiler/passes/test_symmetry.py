"""Half of a symmetric product, against SciPy."""

import numpy as np
import pytest
import scipy.sparse

import gbdsl as gb
from benchmarks import graphs
from tests.compiler.passes.test_sums import remarks
from tests.support.common import always_parallel

GRAPH = graphs.weighted(graphs.of_scale("kronecker", 9))
SQUARE = gb.compile("C<{A}> = A +.* A\nreturn C")
GRAPHS = {
    "symmetric": GRAPH + scipy.sparse.eye_array(GRAPH.shape[0]),
    "only in its pattern": GRAPH + scipy.sparse.tril(GRAPH),
    "directed": scipy.sparse.tril(GRAPH, 9).tocsr(),
}


@pytest.mark.parametrize("target", ["cpu", "cuda-sim"])
@pytest.mark.parametrize("name", GRAPHS)
def test_a_masked_square(name, target):
    A = GRAPHS[name].tocsr()
    expected = (A @ A).multiply(A != 0)
    with gb.options(target=target), always_parallel():
        np.testing.assert_array_equal(SQUARE(A).to_dense(), expected.toarray())
        plan = SQUARE.plan(A)
    assert "rewritten as T + T', if A is symmetric" in remarks(plan)
    if target == "cpu":
        (product,) = (kernel.profile for kernel in plan.profile().kernels if "mxm" in kernel.ops)
        assert (product.entries < 0.6 * expected.nnz) == (name == "symmetric")


def test_the_diagonal_of_a_cube():
    A, program = GRAPHS["directed"], gb.compile("return diag(A +.* A +.* A)")
    assert "T + T'" in remarks(program.plan(GRAPH))
    for matrix in (GRAPH, A):
        np.testing.assert_array_equal(program(matrix).to_dense(), (matrix @ matrix @ matrix).diagonal())


@pytest.mark.parametrize("text", ["L = tril(A); C<L> = L +.* L'", "C<A> = A +.first A", "C<tril(A)> = A +.* A"])
def test_what_cannot_be_symmetric_is_left_alone(text):
    assert "T + T'" not in remarks(gb.compile(f"{text}\nreturn C").plan(GRAPH))
