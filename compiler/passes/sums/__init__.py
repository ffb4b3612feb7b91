"""Chooses the formula: the order of products, and which parts of a value are computed at all.

A costly value, with the maps and products that lead on from it, is a cluster (`clusters`). The nodes that read one
are written out as sums over its operands (`formulas`, `expansion`), which are computed in the order that the sizes
favour (`elimination`). If that is clearly less work than the text's own way (`search`), it takes their place.
"""

from __future__ import annotations

from ...analysis.sizes import Sizes
from ...ir import graph as g
from ..cleanup import ask_dimensions, simplify
from .clusters import Clusters
from .search import Search

_MOST_TRIALS = 60  # for one graph, which bounds the time that planning takes


def regroup(graph: g.Graph, sizes: Sizes, may_assume: bool) -> None:
    clusters = Clusters(graph)
    if not any(map(clusters.is_seed, clusters.defined)):
        return
    ask_dimensions(graph)
    simplify(graph)
    sizes.of_graph(graph)
    clusters, trials = Clusters(graph), _MOST_TRIALS
    waiting = list(filter(clusters.is_seed, clusters.defined))
    while waiting and trials > 0:
        cluster, search = clusters.grown(waiting[-1:], clusters.defined), Search(clusters, sizes, may_assume, trials)
        settled = search.improve(cluster) or cluster
        clusters, trials = Clusters(graph), search.trials_left
        waiting = [value for value in waiting if value not in settled and clusters.is_seed(value)]
