"""Graph learning: sparse times dense, with NumPy arrays in and out, beside SciPy, NumPy and PyTorch.

Each side has the graph in its own form already. PyTorch is optional.
"""

import importlib.util
import warnings
from functools import partial

import numpy as np
import scipy.sparse

import gbdsl as gb

from .. import graphs
from ..measuring import fastest, race, row, summary, table

COLUMNS = 64
PERSONALISED = """R = S
for k = 1 to 5 do R = 0.85 * (A +.* R) + 0.15 * S
return R"""
ATTENTION = """S<{A}> = Q +.* K'
top = [max_j S]
E = exp(S - top(row))
total = [+_j E]
return (E / total(row)) +.* V"""


def _personalised(A, S):
    R = S
    for _ in range(5):
        R = A @ R
        R *= 0.85
        R += 0.15 * S
    return R


def _numpy_attention(A, Q, K, V):
    lengths, scores = np.diff(A.indptr), np.empty(A.nnz, np.float32)
    rows, starts = np.repeat(np.arange(A.shape[0]), lengths), A.indptr[:-1][lengths > 0]
    for first in range(0, A.nnz, 4096):  # blocks that stay in the cache
        part = slice(first, first + 4096)
        scores[part] = np.einsum("ij,ij->i", Q[rows[part]], K[A.indices[part]])
    weights = np.exp(scores - np.repeat(np.maximum.reduceat(scores, starts), lengths[lengths > 0]))
    weights /= np.repeat(np.add.reduceat(weights, starts), lengths[lengths > 0])
    return scipy.sparse.csr_array((weights, A.indices, A.indptr), shape=A.shape) @ V


def _torch_peers(A, arrays, threads):
    import torch

    torch.set_num_threads(threads)
    warnings.filterwarnings("ignore", "Sparse")
    X, W, S, Q, K = (torch.from_numpy(arrays[name]) for name in "XWSQK")
    starts, columns = torch.from_numpy(A.indptr), torch.from_numpy(A.indices)
    T, lengths = torch.sparse_csr_tensor(starts, columns, torch.from_numpy(A.data), A.shape), starts.diff().long()

    def attention(multiply):
        scores = torch.sparse.sampled_addmm(T, Q, K.T, beta=0).values()
        scores -= torch.segment_reduce(scores, "max", lengths=lengths).repeat_interleave(lengths)
        scores.exp_()
        scores /= torch.segment_reduce(scores, "sum", lengths=lengths).repeat_interleave(lengths)
        return multiply(torch.sparse_csr_tensor(starts, columns, scores, A.shape), X)

    def best(function):
        """Of its two products."""
        products = torch.mm, partial(torch.sparse.mm, reduce="sum")
        return fastest([lambda multiply=multiply: function(multiply).numpy() for multiply in products])

    return {
        "A +.* X": best(lambda multiply: multiply(T, X)),
        "layer": best(lambda multiply: (multiply(T, X) @ W).relu_()),
        "personalised PageRank": best(lambda multiply: _personalised(_Multiplying(T, multiply), S)),
        "attention": best(attention),
    }


class _Multiplying:
    def __init__(self, matrix, multiply):
        self.matrix, self.multiply = matrix, multiply

    def __matmul__(self, other):
        return self.multiply(self.matrix, other)


def _cases(pattern, threads):
    """The name, our call, and each peer's."""
    rng, n, A = np.random.default_rng(14), pattern.shape[0], pattern.astype(np.float32)
    A.data /= np.diff(A.indptr)[A.indices]
    X, Q, K = rng.standard_normal((3, n, COLUMNS), np.float32) / np.float32(2)
    W, S = rng.standard_normal((COLUMNS, COLUMNS), np.float32), rng.random((n, 32), np.float32)
    ours, has_torch = gb.Matrix.from_scipy(A), importlib.util.find_spec("torch")
    torch = _torch_peers(A, {"X": X, "W": W, "S": S, "Q": Q, "K": K}, threads) if has_torch else {}
    for name, text, inputs, peer, theirs in [
        ("A +.* X", "return A +.* X", {"X": X}, "SciPy", lambda: A @ X),
        ("X +.* W", "return X +.* W", {"X": X, "W": W}, "NumPy", lambda: X @ W),
        ("layer", "return max(A +.* X +.* W, 0)", {"X": X, "W": W}, "SciPy", lambda: np.maximum(A @ X @ W, 0)),
        ("personalised PageRank", PERSONALISED, {"S": S}, "SciPy", lambda: _personalised(A, S)),
        ("attention", ATTENTION, {"Q": Q, "K": K, "V": X}, "NumPy", lambda: _numpy_attention(A, Q, K, X)),
    ]:
        call = partial(gb.compile(text), A=ours, **inputs)
        yield (
            name,
            lambda call=call: call().to_dense(),
            {peer: theirs} | ({"PyTorch": torch[name]} if name in torch else {}),
        )


def _verify(_, ours, theirs):
    assert ours.dtype == theirs.dtype == np.float32
    assert (np.abs(ours - theirs) <= 1e-4 * np.abs(theirs).max(axis=1, keepdims=True) + 1e-4).all()


def run(options):
    table("Graph learning", "program", "graph", "peer", "ours, ms", "peer, ms", "ratio")
    ratios = {}
    for graph in graphs.GENERATORS:
        for name, ours, peers in _cases(graphs.of_scale(graph, options.scale - 1), options.threads):
            for peer, theirs in peers.items() if options.only in f"{name} {graph}" else ():
                result = race(ours, theirs, _verify, options.rounds, lambda _: ((), ()))
                row(name, graph, peer, *result.cells())
                ratios.setdefault(f"{name}, beside {peer}", {})[graph] = result.ratio
    summary(ratios)
