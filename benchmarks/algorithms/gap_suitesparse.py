"""The six GAP algorithms on python-graphblas, for an undirected graph."""

import graphblas
import numpy as np
from graphblas import Vector, binary, monoid, select, semiring, unary


def sssp(W, source, delta):
    n = W.nrows
    distance, waiting = Vector(W.dtype, n), Vector(W.dtype, n)
    distance.ss.config["sparsity_control"] = "bitmap"
    distance[source] = waiting[source] = 0
    while waiting.nvals:
        limit = waiting.reduce(monoid.min).new().value + delta
        near = select.valuele(waiting, limit).new()
        waiting << select.valuegt(waiting, limit)
        while near.nvals:
            reach = near.vxm(W, semiring.min_plus).new()
            no_better = reach.ewise_mult(distance, binary.ge).new()
            reach(~no_better.V, replace=True) << reach
            distance(reach.S) << reach
            near << select.valuele(reach, limit)
            waiting(reach.S) << select.valuegt(reach, limit)
    return distance.wait()


def pagerank(A, steps, damping=0.85):
    n = A.nrows
    divisor = A.reduce_rowwise(graphblas.agg.count).new("FP32").apply(binary.truediv, right=damping).new("FP32")
    rank = Vector.from_scalar(1 / n, n, "FP32")
    for _ in range(steps):
        previous, rank = rank, Vector.from_scalar((1 - damping) / n, n, "FP32")
        rank(binary.plus) << A.mxv(previous.ewise_mult(divisor, binary.truediv).new(), semiring.plus_second["FP32"])
        previous(binary.minus) << rank
        previous.apply(unary.abs).new().reduce().new()
    return rank.wait()


def fast_sv(A):
    """The connected components. The hooking scatter is a product with the matrix of parents, as in LAGraph."""
    n = A.nrows
    positions = np.arange(n + 1, dtype=np.uint64)
    parent = Vector.from_dense(np.arange(n, dtype=np.uint32))
    grandparent, least = parent.dup(), parent.dup()
    while True:
        least(binary.min) << A.mxv(grandparent, semiring.min_second["UINT32"])
        hooks = graphblas.Matrix.ss.import_csc(
            nrows=n,
            ncols=n,
            indptr=positions,
            row_indices=parent.to_dense(),
            values=True,
            is_iso=True,
            sorted_rows=True,
        )
        parent(binary.min) << hooks.mxv(least, semiring.min_second["UINT32"])
        parent(binary.min) << least.ewise_add(grandparent, binary.min)
        before, grandparent = grandparent, parent[parent.to_dense()].new()
        if grandparent.isequal(before):
            return grandparent


def afforest(A):
    """FastSV after the sampling of Afforest (Sutton, Ben-Nun and Barak, 2018), as in `connected_components`.

    Each vertex's first two neighbours usually join the largest component. Then only the other vertices' rows are read.
    """
    n, parts = A.nrows, A.ss.unpack("csr", sort=True)
    starts, neighbours = parts["indptr"].view(np.int64), parts["col_indices"]
    linked = np.flatnonzero(np.diff(starts))
    first_two = neighbours[np.r_[starts[linked], np.minimum(starts[linked] + 1, starts[linked + 1] - 1)]]
    A.ss.pack_any(**parts, take_ownership=True)
    labels = fast_sv(_undirected(np.r_[linked, linked], first_two, n)).to_dense()
    largest = np.bincount(labels[np.random.default_rng(0).integers(0, n, 64)]).argmax()
    rest = np.flatnonzero(labels != largest)
    rows, cols, _ = A[rest, :].new().to_coo(values=False, sort=False)
    roots = np.flatnonzero(labels == np.arange(n))
    number = np.empty(n, np.int64)
    number[roots] = np.arange(len(roots))
    tree = number[labels]
    I, J = tree[rest][rows], tree[cols]
    joined = fast_sv(_undirected(I[I != J], J[I != J], len(roots))).to_dense()
    return Vector.from_dense(roots[joined][tree])


def _undirected(I, J, n):
    edges = graphblas.Matrix.from_coo(I, J, True, nrows=n, ncols=n)
    return edges.ewise_add(edges.T, binary.any).new()


def betweenness(A, sources):
    """Brandes's method on a batch, one row for each source. Counts start low, or the grid's would overflow."""
    n, count = A.nrows, len(sources)
    paths = graphblas.Matrix.from_coo(np.arange(count), sources, 2.0**-1000, nrows=count, ncols=n)
    paths.ss.config["sparsity_control"] = "bitmap"
    frontier, levels, step = paths.dup(), [], semiring.plus_first["FP64"]
    frontier.ss.config["sparsity_control"] = "auto"
    while True:
        pulls = frontier.nvals > 0.1 * count * n
        frontier(~paths.S, replace=True) << frontier.mxm(A.T if pulls else A, step)
        if not frontier.nvals:
            break
        levels.append(frontier.apply(unary.one[bool]).new())
        paths(frontier.S) << frontier
    dependency = graphblas.Matrix.from_scalar(1.0, count, n)
    for deeper, nearer in zip(levels[:0:-1], levels[-2::-1], strict=False):
        weight = dependency.ewise_mult(paths, binary.truediv).new(mask=deeper.S)
        weight(nearer.S, replace=True) << weight.mxm(A.T if weight.nvals > nearer.nvals else A, step)
        dependency(binary.plus) << weight.ewise_mult(paths, binary.times)
    return dependency.reduce_columnwise().new().apply(binary.minus, right=count).new().wait()


def triangles(A, by_degree):
    if by_degree:
        order = np.argsort(A.reduce_rowwise(graphblas.agg.count).new().to_dense(0), kind="stable")
        A = A[order, order].new()
    U = select.triu(A, 1).new()
    return semiring.plus_pair["INT64"](U @ U.T).new(mask=U.S).reduce_scalar(allow_empty=False).new().value
