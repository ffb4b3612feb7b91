"""Makes the backend visible to NetworkX where gbdsl is not installed, and compares results strictly."""

import math
import os
import tomllib
from collections.abc import Iterator
from importlib.metadata import EntryPoint, entry_points

import networkx as nx
import numpy as np
import pytest

from gbdsl.networkx_backend.serving import SERVED
from tests.support.common import ROOT

GROUP = "networkx.backends"
DECLARED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]
IN_NETWORKX = SERVED.keys() & nx.utils.backends._registered_algorithms.keys()


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    """NetworkX reads the entry points as it is imported, so in this process its tables are filled in instead."""
    tables = nx.utils.backends
    if "gbdsl" not in tables.backends:
        monkeypatch.setitem(tables.backends, "gbdsl", EntryPoint("gbdsl", DECLARED[GROUP]["gbdsl"], GROUP))
        monkeypatch.setitem(tables.backend_info, "gbdsl", {})
        if dispatch := getattr(tables._dispatchable, "_call_if_any_backends_installed", None):
            monkeypatch.setattr(tables._dispatchable, "__call__", dispatch)


def environment(folder, **variables):
    """For a process that finds the entry points which pyproject.toml declares, and no NetworkX settings."""
    if not entry_points(group=GROUP, name="gbdsl"):
        info = folder / "gbdsl_checkout-0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: gbdsl-checkout\nVersion: 0\n")
        groups = (f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in DECLARED[group].items()) for group in DECLARED)
        (info / "entry_points.txt").write_text("".join(groups))
    path = os.pathsep.join(map(str, [folder, ROOT, *filter(None, [os.environ.get("PYTHONPATH")])]))
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("NETWORKX_", "PYTEST_"))}
    return kept | {"PYTHONPATH": path, **variables}


def outcome(function, *args, **kwargs):
    """What a call gives or raises, and for an iterator what it then yields and raises. Declining is no outcome."""
    steps = []
    try:
        result = function(*args, **kwargs)
        if not isinstance(result, Iterator):
            return ["returns", result]
        steps.append("yields")
        for item in result:
            steps.append(item)
    except NotImplementedError:
        raise
    except Exception as error:
        steps += ["raises", type(error), str(error)]
    return steps


def contents(graph):
    return [graph.graph, dict(graph.nodes(data=True)), dict(graph.adjacency())]


def assert_same(ours, theirs, ordered=True):
    """The same types throughout, the same order of keys, and floats equal but for rounding."""
    assert type(ours) is type(theirs), (ours, theirs)
    if isinstance(ours, nx.Graph):
        assert_same(contents(ours), contents(theirs))
    elif isinstance(ours, dict):
        assert list(ours) == list(theirs) if ordered else ours.keys() == theirs.keys(), (ours, theirs)
        for key in theirs:
            assert_same(ours[key], theirs[key], ordered)
    elif isinstance(ours, list | tuple):
        assert len(ours) == len(theirs), (ours, theirs)
        for mine, other in zip(ours, theirs, strict=True):
            assert_same(mine, other, ordered)
    elif isinstance(ours, np.ndarray):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, strict=True)
    elif isinstance(ours, float) and math.isnan(theirs):
        assert math.isnan(ours)
    elif isinstance(ours, float):
        assert math.isclose(ours, theirs, rel_tol=1e-9, abs_tol=1e-13), (ours, theirs)
    else:
        assert ours == theirs, (ours, theirs)
