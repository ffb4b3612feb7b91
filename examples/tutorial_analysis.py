"""The GraphBLAS tutorial's analysis: find the components of a graph, then rank the vertices of the largest.

Pass the path of a Matrix Market file. With none, it reads the characters of Les Misérables from NetworkX.
"""

import sys

import networkx as nx

import gbdsl as gb
from gbdsl.algorithms import connected_components, pagerank

largest_part = gb.compile("""
    Function LargestPart(A, labels)
        sizes = int64(n)
        sizes(labels) += labels pair TRUE
        largest = [min topk(sizes, 1) second row]
        {members, _} <- select(labels == largest)
        return nvals(sizes), members, A(members, members)
""")


def main(path: str | None = None) -> None:
    A = gb.read(path) if path else gb.Matrix.from_networkx(nx.les_miserables_graph())
    print(f"{A.shape[0]:,} vertices, {A.nvals:,} entries")

    count, members, part = largest_part(A, connected_components(A))
    print(f"components: {count:,}; the largest has {members.nvals:,} vertices")

    names = [A.labels[v] if A.labels else f"vertex {v}" for v in members.to_dense()]
    ranks = pagerank(part, weighted=True).to_dense()
    for title, v in ("highest", ranks.argmax()), ("lowest", ranks.argmin()):
        print(f"{title} PageRank: {names[v]} ({ranks[v]:.6f})")


if __name__ == "__main__":
    main(*sys.argv[1:2])
