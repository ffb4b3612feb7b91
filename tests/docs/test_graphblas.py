"""Each row of docs/from-python-graphblas.md, run on both sides. A raised GBDSL_TEST_SCALE compiles ours."""

import re

import graphblas
import numpy as np
import pytest

import gbdsl as gb
from tests.support.common import ROOT, SCALE, random_container

PAGE = (ROOT / "docs" / "from-python-graphblas.md").read_text("utf-8")
TABLE = PAGE.partition("## Operations")[2].partition("\n## ")[0]
ROWS = [re.fullmatch(r"\| (.*) \| `(.*)` \| `(.*)` \|", line).groups() for line in re.findall(r"\| \w.*", TABLE)[1:]]
N = 6


def operands(seed):
    rng = np.random.default_rng(seed)
    made = {name: random_container(rng, (N, N), 0.5, values=range(5)) for name in "ABCM"}
    made |= {name: random_container(rng, (N,), 0.6, values=range(3)) for name in "vwm"}
    return made | {"u": gb.Vector.from_coo([0, 1, 4], [3, 0, 2], N), "I": [4, 0, 2], "J": [1, 5, 3], "X": [7, 8, 9]}


def theirs(x):
    if isinstance(x, gb.Matrix):
        return graphblas.Matrix.from_coo(*x.to_coo(), nrows=N, ncols=N)
    return graphblas.Vector.from_coo(*x.to_coo(), size=N) if isinstance(x, gb.Vector) else x


def plain(x):
    if isinstance(x, np.ndarray):
        x = gb.Vector.from_dense(x)
    return (x.shape, [part.tolist() for part in x.to_coo()]) if hasattr(x, "to_coo") else x


@pytest.mark.parametrize(("title", "python", "notation"), ROWS, ids=[row[0] for row in ROWS])
def test_row(title, python, notation):
    modules = "Vector", "agg", "binary", "dtypes", "indexunary", "monoid", "select", "semiring", "unary"
    for seed in range(3):
        given = operands(seed)
        namespace = {name: getattr(graphblas, name) for name in modules} | {k: theirs(x) for k, x in given.items()}
        exec(python, namespace)
        with gb.options(target="reference" if SCALE == 1 else None):
            results = dict(gb.run(notation, **given))
        assert results
        for name in results.keys() | given.keys():
            assert plain(results.get(name, given.get(name))) == plain(namespace[name]), name
