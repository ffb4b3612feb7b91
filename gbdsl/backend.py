"""Loads NetworkX graphs that were pickled with a cached conversion by gbdsl 0.1 under NetworkX 3.3.

Those pickles name `gbdsl.backend.graph._Unpickled`. The backend itself is `gbdsl.networkx_backend`.
"""

import sys

sys.modules[f"{__name__}.graph"] = sys.modules[__name__]


def _Unpickled(source: object) -> None:
    """None in a graph's cache is a miss."""
