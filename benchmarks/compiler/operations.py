"""Each operation of the paper's Table 1 by itself, and chains that fuse, beside SuiteSparse."""

import functools
from types import SimpleNamespace

import graphblas
import numpy as np
import scipy.sparse
from graphblas import binary, monoid, select, semiring, unary

import gbdsl as gb

from .. import graphs
from ..measuring import peak_megabytes, race, row, summary, table
from ..suitesparse import assert_agree, to_peer


@functools.cache
def operands(graph, scale):
    pattern, rng = graphs.GENERATORS[graph](scale), np.random.default_rng(1)
    n, whole = pattern.shape[0], graphs.weighted(pattern)

    def part(share, of=whole):
        entries = of.tocoo()
        kept = rng.random(entries.nnz) < share
        return gb.Matrix.from_coo(entries.row[kept], entries.col[kept], entries.data[kept], entries.shape)

    def vector(share):
        indices = np.flatnonzero(rng.random(n) < share)
        return gb.Vector.from_coo(indices, rng.integers(1, 9, len(indices)).astype(float), n)

    def dense(*shape):
        return gb.Matrix.from_dense(rng.integers(1, 9, shape).astype(float))

    order, entries = rng.permutation(whole.nnz), whole.tocoo()
    lists = {"I": rng.permutation(n)[: n // 2], "J": rng.permutation(n)[: n // 2]}
    lists |= {"rows": entries.row[order], "cols": entries.col[order], "values": entries.data[order]}
    groups = scipy.sparse.csr_array((np.ones(n), (np.arange(n), np.arange(n) // 1024)))
    ours = {"A": gb.Matrix.from_scipy(whole), "B": part(0.5), "M": part(0.5), "S": part(1 / 32), "T": part(1 / 32)}
    ours |= {
        "L": part(1, scipy.sparse.tril(whole) > 0),
        "U": part(1, scipy.sparse.triu(whole) > 0),
        "E": part(1, pattern),
    }
    ours |= {"H": part(0.25, whole[: n // 2, : n // 2]), "K": part(1, graphs.weighted(graphs.GENERATORS[graph](7)))}
    ours |= {"P": part(1, groups), "R": part(1, groups.T), "X": dense(n, 16), "Y": dense(n, 16)}
    ours |= {"u": vector(1), "v": vector(1), "x": vector(0.5), "y": vector(0.5), "f": vector(0.01)}
    ours |= {"h": gb.Vector.from_dense(np.arange(n // 2) + 0.5), "z": gb.Vector.from_dense(np.arange(1 << 14) + 0.5)}
    peer = {name: to_peer(x) for name, x in ours.items()}
    peer |= {name: array.astype(np.uint64) if array.dtype.kind == "i" else array for name, array in lists.items()}
    ours |= {
        name: gb.Vector.from_dense(array.astype(np.int64) if array.dtype.kind == "i" else array)
        for name, array in lists.items()
    }
    return ours, SimpleNamespace(**peer)


def _written(old, value, *mask, at=None, accum=None):
    """Containers are values in the notation, so the peer too writes to a copy."""
    new = old.dup()
    target = new(*mask, accum=accum)
    (target if at is None else target[at]) << value
    return new


def _subassigned(old, at, mask, value):
    new = old.dup()
    new[at](mask) << value
    return new


def _total(x, by=monoid.plus):
    return (x.reduce_scalar(by) if x.ndim == 2 else x.reduce(by)).new().value


# fmt: off
SINGLE = [
    ("mxm", "C = S +.* T", lambda p: p.S.mxm(p.T).new()),
    ("mxm, masked", "C<{M}> = S +.* B", lambda p: p.S.mxm(p.B).new(mask=p.M.S)),
    ("mxm, masked dot", "C<{S}> = B +.* M'", lambda p: p.B.mxm(p.M.T).new(mask=p.S.S)),
    ("mxm, complement mask", "C<!{M}> = S +.* T", lambda p: p.S.mxm(p.T).new(mask=~p.M.S)),
    ("mxv", "C = B +.* u", lambda p: p.B.mxv(p.u).new()),
    ("mxv, half full", "C = B +.* x", lambda p: p.B.mxv(p.x).new()),
    ("vxm", "C = u +.* B", lambda p: p.u.vxm(p.B).new()),
    ("vxm, sparse", "C = f min.plus B", lambda p: p.f.vxm(p.B, semiring.min_plus).new()),
    ("eWiseAdd", "C = B + M", lambda p: p.B.ewise_add(p.M).new()),
    ("eWiseAdd, full vectors", "C = u + v", lambda p: p.u.ewise_add(p.v).new()),
    ("eWiseAdd, vectors", "C = x + y", lambda p: p.x.ewise_add(p.y).new()),
    ("eWiseMult", "C = B * M", lambda p: p.B.ewise_mult(p.M).new()),
    ("eWiseMult, vectors", "C = x * y", lambda p: p.x.ewise_mult(p.y).new()),
    ("extract", "C = A(I, J)", lambda p: p.A[p.I, p.J].new()),
    ("extract rows", "C = A(I, :)", lambda p: p.A[p.I, :].new()),
    ("extract a row", "C = A(77, :)", lambda p: p.A[77, :].new()),
    ("extract a column", "C = A(:, 77)", lambda p: p.A[:, 77].new()),
    ("extract a subvector", "C = x(I)", lambda p: p.x[p.I].new()),
    ("assign", "C = B; C(I, J) = H", lambda p: _written(p.B, p.H, at=(p.I, p.J))),
    ("assign, masked", "C = B; C<{M}> += A", lambda p: _written(p.B, p.A, p.M.S, accum=binary.plus)),
    ("assign a scalar", "C = B; C<{M}> = 2", lambda p: _written(p.B, 2, p.M.S, at=(slice(None), slice(None)))),
    ("assign a subvector", "C = x; C(I) = h", lambda p: _written(p.x, p.h, at=p.I)),
    ("assign a scalar, vector", "C = x; C<{y}> = 2", lambda p: _written(p.x, 2, p.y.S, at=slice(None))),
    ("subassign", "C = B; C(I, J)<{H}> = H", lambda p: _subassigned(p.B, (p.I, p.J), p.H.S, p.H)),
    ("subassign, vector", "C = x; C(I)<h> = h", lambda p: _subassigned(p.x, p.I, p.h.V, p.h)),
    ("apply", "C = -A", lambda p: p.A.apply(unary.ainv).new()),
    ("apply, vector", "C = u * 3", lambda p: p.u.apply(binary.times, right=3.0).new()),
    ("select", "C = select(A > 128)", lambda p: select.valuegt(p.A, 128.0).new()),
    ("select, tril", "C = tril(A)", lambda p: select.tril(p.A).new()),
    ("select, vector", "C = select(u > 4)", lambda p: select.valuegt(p.u, 4.0).new()),
    ("reduce rows", "C = [+_j A]", lambda p: p.A.reduce_rowwise().new()),
    ("reduce columns", "C = [+_i B]", lambda p: p.B.reduce_columnwise().new()),
    ("reduce", "C = [+ A]", lambda p: _total(p.A)),
    ("reduce, vector", "C = [+ u]", lambda p: _total(p.u)),
    ("transpose", "C = B'", lambda p: p.B.T.new()),
    ("kronecker", "C = kron(K, K)", lambda p: p.K.kronecker(p.K).new()),
    ("build", "C = fp64(nrows(u), nrows(u)); C <- {rows, cols, values}",
        lambda p: graphblas.Matrix.from_coo(p.rows, p.cols, p.values, nrows=p.u.size, ncols=p.u.size)),
    ("build, vector", "C = fp64(nrows(u)); C <- {I, h}",
        lambda p: graphblas.Vector.from_coo(p.I, np.arange(len(p.I)) + 0.5, size=p.u.size)),
    ("extractTuples", "{r, c, w} <- A; return r, c, w", lambda p: p.A.to_coo()),
    ("extractElement", "C = u(77)", lambda p: p.u[77].new().value),
    ("setElement", "C = x; C(77) = 1", lambda p: _written(p.x, 1, at=77)),
]
# fmt: on


def _power_iteration(p):
    r = p.u
    for _ in range(10):
        following = p.A.mxv(r).new()
        following << following.apply(binary.times, right=1e-4)
        following << following.apply(binary.plus, right=0.15)
        difference = following.ewise_union(r, binary.minus, 0, 0).new()
        change, r = _total(difference.apply(unary.abs).new()), following
    return r, change


def _masked_updates(p):
    C = p.A.dup()
    for k in range(100):
        row = p.A[k, :].new()
        C[k, :](row.S, binary.plus) << row
    return C


# fmt: off
CHAINS = [
    ("element-wise chain", "C = [+ abs(select(B * M > 900) - 3 * S)]",
        lambda p: _total(select.valuegt(p.B.ewise_mult(p.M).new(), 900.0).new().ewise_union(
            p.S.apply(binary.times, right=3.0).new(), binary.minus, 0, 0).new().apply(unary.abs).new())),
    ("vector chain", "C = [+ abs(u * 2 - v) * x]",
        lambda p: _total(p.u.apply(binary.times, right=2.0).new().ewise_add(p.v, binary.minus).new().apply(
            unary.abs).new().ewise_mult(p.x).new())),
    ("product, chain, row sums", "C = [+_j select(S +.* T > 9000) * 2]",
        lambda p: select.valuegt(p.S.mxm(p.T).new(), 9000.0).new().apply(
            binary.times, right=2.0).new().reduce_rowwise().new()),
    ("product, maximum", "C = [max S +.* T]", lambda p: _total(p.S.mxm(p.T).new(), monoid.max)),
    ("product, top 8 a row", "C = [+ topk(S +.* T, 8)]",
        lambda p: _total(p.S.mxm(p.T).new().ss.compactify("largest", 8))),
    ("product times a matrix, sum", "W = L +.* U; C = [+ W * E]",
        lambda p: _total(semiring.plus_pair["INT64"](p.L @ p.U).new(mask=p.E.S))),
    ("Kronecker times a vector", "C = kron(K, K) +.* z", lambda p: p.K.kronecker(p.K).new().mxv(p.z).new()),
    ("triple product", "C = R +.* A +.* P", lambda p: p.R.mxm(p.A.mxm(p.P).new()).new()),
    ("SDDMM, 16 wide", "C = (X +.* Y') * B", lambda p: p.X.mxm(p.Y.T).new(mask=p.B.S).ewise_mult(p.B).new()),
    ("power iteration, 10 steps",
        "r = u\nfor k = 1 to 10 do\n  s = 1e-4 * (A +.* r) + 0.15; change = [+ abs(s - r)]; r = s\nreturn r, change",
        _power_iteration),
    ("100 masked row updates", "C = A\nfor k in range(100) do\n  w = A(k, :); C(k, :)<{w}> += w\nreturn C",
        _masked_updates),
]
# fmt: on


def _finished(result):
    """SuiteSparse may leave rows unsorted or work pending. A result is only ready to read without either."""
    for part in result if isinstance(result, tuple) else [result]:
        if isinstance(part, graphblas.Matrix | graphblas.Vector):
            part.wait()
    return result


def _measure(text, peer, graph, options, memory):
    ours, theirs = operands(graph, options.scale)
    program = gb.compile(text if "return" in text else f"{text}\nreturn C")
    inputs = {name: x for name, x in ours.items() if name in program._inputs}

    def prepare(_):
        """A transpose is cached with its matrix, so the timed one gets a new matrix in each round."""
        fresh = {"B": gb.run("return B + 0.0", ours["B"])} if text == "C = B'" else {}
        return (inputs | fresh,), (theirs,)

    sides = lambda given: program(**given), lambda p: _finished(peer(p))
    result = race(*sides, lambda _, *answers: assert_agree(*answers), options.rounds, prepare)
    return result, [peak_megabytes(f, *args) for f, args in zip(sides, prepare(0), strict=True) if memory]


def _run(title, cases, options, memory):
    ratios = {}
    for graph in ("kronecker", "uniform"):
        headings = ["gbdsl, MB", "SuiteSparse, MB"] * memory
        table(f"{title}, {graph}", "", "gbdsl, ms", "SuiteSparse, ms", "ratio", *headings)
        for name, text, peer in cases:
            if options.only in name:
                result, megabytes = _measure(text, peer, graph, options, memory)
                row(name, *result.cells(), *megabytes)
                ratios[f"{name}, {graph}"] = result.ratio
    summary({title.lower(): ratios})


def run_single(options):
    _run("Single operations", SINGLE, options, memory=False)


def run_chains(options):
    _run("Fused chains", CHAINS, options, memory=True)
