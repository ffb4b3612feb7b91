"""Keeps the number of triangles of a graph that takes batches of edges, and loses some, at the cost of each batch."""

import networkx as nx
import numpy as np

import gbdsl as gb

stream = gb.compile("""
// The triangles that the edges E add to a graph A which has none of them: those with one, two or three edges of E.
Function gained(A, E)
    One<{E}> = A +.pair A
    Two<{A}> = E +.pair E
    Three<{E}> = E +.pair E
    return (3 * [+ One] + 3 * [+ Two] + [+ Three]) idiv 6

Function insert(A, count, Batch)
    New<!{A}> = offdiag(Batch lor Batch')
    return A lor New, count + gained(A, New)

Function delete(A, count, Batch)
    Gone<{A}> = Batch lor Batch'
    A<{Gone}> = empty
    return A, count - gained(A, Gone)
""")


def main():
    n, rng = 20_000, np.random.default_rng(0)
    A, count, model = gb.Matrix.from_coo([], [], shape=(n, n)), 0, nx.Graph()
    for step in range(1, 201):
        tails = rng.integers(0, n, 200)
        heads = (tails + rng.integers(1, 12, 200)) % n  # near neighbours, so that triangles close
        batch, edges = gb.Matrix.from_coo(tails, heads, shape=(n, n), dup="any"), zip(tails, heads, strict=True)
        if step % 5:
            A, count = stream["insert"](A, count, batch)
            model.add_edges_from(edges)
        else:
            A, count = stream["delete"](A, count, batch)
            model.remove_edges_from(edges)
        if step % 50 == 0:
            assert count == sum(nx.triangles(model).values()) // 3
            print(f"After {step} batches: {A.nvals // 2:,} edges and {count:,} triangles, as NetworkX counts them.")


if __name__ == "__main__":
    main()
