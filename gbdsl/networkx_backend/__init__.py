"""The NetworkX backend: `nx.pagerank(G, backend="gbdsl")`. NetworkX loads this module at the first such call.

NetworkX takes any attribute that has the name of one of its functions for that function. The package declares no
`networkx.backend_info` entry point, because `import networkx` would load that, and all of gbdsl with it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from . import (  # noqa: F401
    centrality,
    cohesion,
    combinatorial,
    communities,
    components,
    distances,
    paths,
    signed,
    traversal,
    weighted,
)
from .graph import Converted, is_view
from .serving import SERVED, Served

# A view is converted at every call. That takes as long as two of NetworkX's searches of it, and below this many nodes
# the fixed cost of a call outweighs most other work too.
_LEAST_VIEW = 32
_SEARCHES = {module.__name__ for module in (components, paths, traversal, weighted)}
_AS_QUICK_AS_CONVERTING = {"maximal_matching", "greedy_color"}

# The arguments that confine a function to some neighbourhoods.
_PART = {
    "triangles": "nodes",
    "clustering": "nodes",
    "average_clustering": "nodes",
    "square_clustering": "nodes",
    "jaccard_coefficient": "ebunch",
    "descendants_at_distance": "distance",
}


def __getattr__(name: str) -> Served:
    if name not in SERVED:
        raise AttributeError(f"the gbdsl backend has no function {name!r}")
    return SERVED[name]


def __dir__() -> list[str]:
    return [*globals(), *SERVED]


def can_run(name: str, args: Any, kwargs: Mapping[str, Any]) -> bool | str:
    """True, or the reason why not."""
    _drop_old_keys(args[0] if args else kwargs.get("G", kwargs.get("flowG")))
    reason = SERVED[name].objection(args, kwargs) if name in SERVED else f"there is no function {name!r}"
    return reason or True


def should_run(name: str, args: Any, kwargs: Mapping[str, Any]) -> bool | str:
    """Asked only where NetworkX chooses the backend itself."""
    arguments = SERVED[name].arguments(args, kwargs)
    given = {key for key, value in arguments.items() if value is not None}
    if is_view(G := arguments["G"]) and (_reads_once(name) or len(G) < _LEAST_VIEW):
        return "converting a view takes longer than NetworkX needs for this call"
    if name in _AS_QUICK_AS_CONVERTING:
        return "NetworkX needs one pass over the edges, as converting them does"
    if arguments.get("usebounds") and (name != "diameter" or "weight" in given):
        return "it searches from every node, where NetworkX's bounds need a few searches"
    if given & {"cutoff", "depth_limit"} or {"source", "target"} <= given or _PART.get(name) in given:
        return "it takes time in proportion to the graph, where NetworkX may read only a small part"
    return True


def _reads_once(name: str) -> bool:
    is_search = SERVED[name].__module__ in _SEARCHES and not name.startswith("all_pairs")
    return is_search or name.endswith("degree_centrality")


def _drop_old_keys(graph: Any) -> None:
    """A graph that was pickled under NetworkX 3.3 may have cache keys of three parts, on which later releases fail."""
    cache = (getattr(graph, "__networkx_cache__", None) or {}).get("backends", {}).get("gbdsl", {})
    for key in list(cache):
        if len(key) == 3:
            cache.pop(key, None)


def convert_from_nx(graph: Any, *_: Any, **__: Any) -> Converted:
    """An attribute is read when a function first asks for it, so one conversion serves every request."""
    return graph if isinstance(graph, Converted) else Converted(graph)


def convert_to_nx(result: Any, **_: Any) -> Any:
    return result.source if isinstance(result, Converted) else result


def on_start_tests(items: Iterable[Any]) -> None:
    """NetworkX's test suite calls this with its tests."""
    import pytest

    for item in items:
        if (item.path.name, item.name) == ("test_mis.py", "test_random_seed"):
            item.add_marker(pytest.mark.xfail(reason="it expects the order in which NetworkX draws the members"))
