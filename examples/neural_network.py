"""A graph convolutional network of two layers (Kipf and Welling, 2017), checked against NumPy."""

import networkx as nx
import numpy as np

import gbdsl as gb

network = gb.compile("""
Function normalised(A)
    L = (A lor diag(range(n) pair TRUE)) pair 1
    d = cast([+_j L], fp32)
    return cast(L, fp32) / sqrt(d(row) * d(col))

Function softmax(X)
    top = [max_j X]
    E = exp(X - top(row))
    total = [+_j E]
    return E / total(row)

Function network(A, X, W1, b1, W2, b2)
    N = normalised(A)
    H = max(full(N +.* X +.* W1) + b1(col), 0)
    return softmax(full(N +.* H +.* W2) + b2(col))
""")


def with_numpy(A, X, W1, b1, W2, b2):
    L = A.toarray() + np.eye(len(X))
    N = L / np.sqrt(np.outer(L.sum(axis=1), L.sum(axis=1)))
    scores = N @ np.maximum(N @ X @ W1 + b1, 0) @ W2 + b2
    E = np.exp(scores - scores.max(axis=1, keepdims=True))
    return E / E.sum(axis=1, keepdims=True)


def main():
    rng, graph = np.random.default_rng(0), nx.barabasi_albert_graph(2000, 5, seed=0)
    shapes = {"X": (2000, 64), "W1": (64, 32), "b1": 32, "W2": (32, 7), "b2": 7}
    inputs = {name: rng.standard_normal(shape, np.float32) / 2 for name, shape in shapes.items()}
    inputs["A"] = nx.to_scipy_sparse_array(graph, dtype=bool)
    print(network.plan(**inputs))
    classes = network(**inputs).to_dense()
    np.testing.assert_allclose(classes, with_numpy(**inputs), atol=1e-4)
    print(f"\nThe {classes.shape[1]} probabilities of each of {len(classes):,} vertices agree with NumPy's.")


if __name__ == "__main__":
    main()
