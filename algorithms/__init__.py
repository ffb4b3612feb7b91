"""Graph algorithms, each written in the notation. `help(gbdsl.algorithms.NAME)` gives its contract."""

from __future__ import annotations

from ..runtime.program import Program as _Program
from . import _loader

__all__ = _loader.names()

# For editors and type checkers. Each is loaded when it is first read.
bellman_ford: _Program
betweenness: _Program
bfs_levels: _Program
bfs_parents: _Program
bidirectional_bfs: _Program
cdlp: _Program
cfpq: _Program
closeness: _Program
clustering: _Program
coarsen: _Program
coloring: _Program
connected_components: _Program
core_numbers: _Program
dfs: _Program
diameter: _Program
edge_betweenness: _Program
eigenvector_centrality: _Program
floyd_warshall: _Program
hits: _Program
jaccard: _Program
katz: _Program
ktruss: _Program
leiden: _Program
louvain: _Program
markov_clustering: _Program
max_flow: _Program
maximal_independent_set: _Program
maximal_matching: _Program
maximum_matching: _Program
minimum_spanning_forest: _Program
msbfs: _Program
pagerank: _Program
pagerank_gap: _Program
personalized_pagerank: _Program
random_walks: _Program
regular_paths: _Program
sparse_dnn: _Program
square_clustering: _Program
sssp: _Program
strongly_connected_components: _Program
triangle_centrality: _Program
triangle_count: _Program
triangles: _Program


def __getattr__(name: str) -> _Program:
    if name not in __all__:
        raise _loader.no_such_algorithm(name, __all__)
    globals()[name] = program = _loader.load(name)
    return program


def __dir__() -> list[str]:
    return __all__
