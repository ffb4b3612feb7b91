"""Counts triangles and runs a breadth-first search on the characters of Les Misérables, and shows the plans."""

import textwrap
from pathlib import Path

import networkx as nx

import gbdsl as gb

HERE = Path(__file__).parent
SOURCE = "Napoleon"


def main() -> None:
    graph = nx.les_miserables_graph()
    names = list(graph)
    A = gb.Matrix.from_networkx(graph)
    print(f"Les Miserables: {len(names)} characters, and {graph.number_of_edges()} pairs who share a chapter.")

    triangles = gb.compile(HERE / "triangles.gb")
    print("\n== Triangle counting ==\n")
    print(triangles.plan(A))
    print(f"\ntriangles: {triangles(A)} (NetworkX counts {sum(nx.triangles(graph).values()) // 3})")

    bfs = gb.compile(HERE / "bfs.gb")
    source = names.index(SOURCE)
    print(f"\n== Breadth-first search from {SOURCE} ==\n")
    print(bfs.plan(A, source), end="\n\n")
    levels = bfs(A, source).to_dict()
    for level in sorted(set(levels.values())):
        reached = [names[vertex] for vertex in levels if levels[vertex] == level]
        print(f"level {level}: {len(reached):2} reached: {textwrap.shorten(', '.join(reached), 70)}")


if __name__ == "__main__":
    main()
