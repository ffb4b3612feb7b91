"""Each row of "What differs" in docs/from-python-graphblas.md, run on both sides."""

import re

import graphblas
import numpy as np
import pytest

import gbdsl as gb
from tests.support.common import ROOT

PAGE = (ROOT / "docs" / "from-python-graphblas.md").read_text("utf-8")
TABLES = PAGE.partition("## What differs")[2].partition("### The rest")[0]
ROWS = [
    re.fullmatch(r"\| `(.*?)` \| `(.*?)` \| .* \| `(.*)` \|", row).groups()
    for row in re.findall(r"(?m)^\| `.*", TABLES)
]
VECTORS = {
    **dict.fromkeys("ux", ([0, 1, 3], [3, 0, -7])),
    "v": ([1, 2, 3], [10, 20, 2]),
    "f": ([0, 1, 3], [-2.5, 0.5, 1.25]),
    "g": ([0, 1], np.float32([1.5, 2])),
    "k": ([0, 1], np.int8([100, -3])),
    "b": ([0, 1, 3], [True, False, True]),
    "c": ([1, 2, 3], [True, True, True]),
}
EDGES = [0, 0, 1, 3], [1, 2, 2, 0], [1, 2, 3, 4]


def plain(x):
    x = x.new() if hasattr(x, "new") else x
    if not hasattr(x, "to_coo"):
        return getattr(x, "value", x)
    return x.shape, x.to_coo()[-1].dtype, [part.tolist() for part in x.to_coo()]


def ours(text):
    inputs = {name: gb.Vector.from_coo(*entries, size=4) for name, entries in VECTORS.items()}
    with gb.options(target="reference"):
        return plain(gb.run(text, A=gb.Matrix.from_coo(*EDGES, shape=(4, 4)), **inputs)["x"])


@pytest.mark.parametrize(("python", "alike", "same"), ROWS, ids=[row[0] for row in ROWS])
def test_row(python, alike, same):
    namespace = {name: getattr(graphblas, name) for name in ("Scalar", "binary", "semiring", "unary")}
    namespace |= {name: graphblas.Vector.from_coo(*entries, size=4) for name, entries in VECTORS.items()}
    exec(python, namespace := namespace | {"A": graphblas.Matrix.from_coo(*EDGES, nrows=4, ncols=4)})
    theirs = plain(namespace["x"])
    assert ours(same) == theirs
    if f"`{alike}` | an error" in TABLES:
        with pytest.raises(gb.Error):
            ours(alike)
    else:
        assert ours(alike) != theirs
