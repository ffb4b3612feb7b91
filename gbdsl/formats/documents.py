"""GraphML, GEXF and GML, which NetworkX parses."""

from __future__ import annotations

import io
import re
import warnings
from collections import Counter
from typing import Any
from xml.parsers import expat

import networkx as nx
import numpy as np

from ..compiler.ir.dtypes import BOOL, INT64
from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import Fault, quoted
from . import names, unpacking
from .numbers import Weights

_GEXF_NAMESPACE = re.compile(r"""(?<=["'])https?://(www\.)?gexf\.net/1\.\d(draft)?(?=["'])""")


def parse(text: str, kind: str) -> Entries:
    try:
        with warnings.catch_warnings(action="ignore"):  # of ports and of attributes with no type
            graph = _gml(text) if kind == "gml" else _xml(text.strip(), kind)
    except (Fault, MemoryError):
        raise
    except expat.ExpatError as error:
        raise Fault(f"the XML is truncated or damaged ({expat.ErrorString(error.code)})", line=error.lineno) from None
    except Exception as error:  # NetworkX's parsers raise a dozen kinds
        raise Fault(f"it is truncated, damaged, or not {kind.upper()} that NetworkX reads ({error!s:.150})") from None
    choices = [[node.get(key) for node in graph.nodes.values()] for key in ("name", "label")]
    if kind == "graphml" and not all(re.fullmatch("n[0-9]+", node) for node in graph):
        choices = []  # unless they are made up, as igraph's are, its ids are names
    labels, place = names.first_distinct(*choices[::-1], list(graph)), {node: k for k, node in enumerate(graph)}
    edges, defaults = list(graph.edges(data=True)), graph.graph.get("edge_default") if kind != "gml" else None
    rows, cols = (np.array([place[edge[end]] for edge in edges], INT64) for end in (0, 1))
    keys = {str(key).lower(): key for data in (defaults or {}, *(edge[2] for edge in edges)) for key in data}
    values = np.ones(len(edges), BOOL)
    if key := keys.get("weight") or keys.get("value"):
        weights, given = Weights(None, "."), (data.get(key, (defaults or {}).get(key, 1)) for _, _, data in edges)
        values = weights.array([weights.parse(str(+x if isinstance(x, bool) else x).strip(), None) for x in given])
    return Entries((len(labels),) * 2, rows, cols, values, lambda _: None, labels, int(not graph.is_directed()))


def _gml(text: str) -> Any:
    """Many files repeat an edge without saying so."""
    if not re.search(r"\bmultigraph\s+1\b", text):
        text = re.sub(r"(?m)^\s*graph\s*\[", "graph [ multigraph 1 ", re.sub(r"\bmultigraph\s+0\b", "", text), count=1)
    return nx.parse_gml(text, label="id")


def _xml(text: str, kind: str) -> Any:
    """A first pass vets the declarations before any takes effect, and counts the edges."""
    tags, size, parser = Counter[str](), len(text), expat.ParserCreate()
    uses = Counter(re.findall(r"&([^&;\s]++);", text) if "<!ENTITY" in text else ())

    def entity(name: str, is_parameter: bool, value: str | None, *_: Any) -> None:
        nonlocal size
        if is_parameter or value is None or "&" in value or "<" in value:
            cause = f"the XML entity {quoted(name)} is more than plain text: it names a file, markup or other entities"
            raise Fault(cause, "write its text in its place", parser.CurrentLineNumber)
        unpacking.check_size(size := size + uses[name] * len(value), len(text), unpacking.free_memory())

    def attribute(_: str, name: str, __: str, default: str | None, ___: int) -> None:
        if default is not None:
            raise Fault(f"the DOCTYPE gives {quoted(name)} a default", "delete that", parser.CurrentLineNumber)

    parser.EntityDeclHandler, parser.AttlistDeclHandler = entity, attribute
    parser.StartElementHandler = lambda tag, _: tags.update([tag.rpartition(":")[2]])
    parser.Parse(text, True)
    if kind == "gexf":  # the versions differ in nothing that is read here
        text = _GEXF_NAMESPACE.sub("http://www.gexf.net/1.2draft", text)
        graph = nx.read_gexf(io.StringIO(text))  # type: ignore[arg-type]
    else:
        graph = nx.parse_graphml(text, force_multigraph=True)
    if (missing := tags["edge"] - graph.number_of_edges()) > 0:
        raise Fault(f"{missing:,} of its edges are in further graphs, or share an id", "save one flat graph")
    return graph
