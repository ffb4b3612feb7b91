"""Inputs to assume, so that a program can be checked and planned without its own."""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiler.ir.dtypes import TYPE_NAMES
from ..compiler.ir.errors import Error
from ..runtime.containers.sparse import Matrix, Vector
from ..runtime.program import Program

_VERTICES = 1000
_MOST_TRIALS = 400


@dataclass(frozen=True)
class Trial:
    assumed: dict[str, Any]
    fault: Error | None = None

    @property
    def progress(self) -> int:
        return self.fault._progress if self.fault else 0

    def describe(self) -> str:
        return "; ".join(f"{name} is {_described(value)}" for name, value in self.assumed.items())


def _described(value: Any) -> str:
    if isinstance(value, Matrix):
        return f"a {value.shape[0]}x{value.shape[1]} {TYPE_NAMES[value.dtype]} matrix"
    if isinstance(value, Vector):
        return f"a full {TYPE_NAMES[value.dtype]} vector of size {value.shape[0]}"
    if isinstance(value, list):
        return f"a list with {_described(value[0])}"
    return f"the scalar {value}"


def _ring(n: int) -> Matrix:
    vertices = np.arange(n)
    return Matrix.from_coo(np.r_[vertices, (vertices + 1) % n], np.r_[(vertices + 1) % n, vertices], dup="any")


def assume(program: Program, given: dict[str, Any], graph_name: str | None, needed: list[str]) -> Trial:
    """The first trial whose kinds and types check, or else the one that came furthest. Sizes and values play no part.

    Each missing input but the graph is a scalar at first. The search changes one at a time, and goes on from the trial
    that came furthest, so it need not try every combination.
    """
    graph = given.get(graph_name or "")
    graph = graph if isinstance(graph, Matrix) else _ring(_VERTICES)
    missing = [name for name in dict.fromkeys([graph_name, *needed]) if name and name not in given]
    vector = Vector.from_dense(np.arange(graph.shape[0] if missing else 0))
    graphs = [graph, [graph], *([] if graph_name == "A" else [vector, 0, [vector]])]
    choices = [graphs if name == graph_name else [0, vector, graph, [graph], [vector]] for name in missing]
    trials: dict[tuple[int, ...], Trial] = {}
    queue = [(0, 0, (0,) * len(missing))]
    while queue and len(trials) < _MOST_TRIALS:
        picks = heapq.heappop(queue)[-1]
        if picks in trials:
            continue
        assumed = {name: own[k] for name, own, k in zip(missing, choices, picks, strict=True)}
        trials[picks] = trial = _tried(program, given, assumed)
        if not trial.fault:
            return trial
        for place, pick in enumerate(picks):
            for later in range(pick + 1, len(choices[place])):
                changed = (*picks[:place], later, *picks[place + 1 :])
                heapq.heappush(queue, (-trial.progress, sum(changed), changed))
    best = max(trials.values(), key=lambda trial: trial.progress)
    called, bracket, _ = (best.fault._span.text if best.fault and best.fault._span else "").partition("(")
    if bracket and isinstance(best.assumed.get(called), int):  # it can be no container, so it is a misspelt function
        return _tried(program, given, {name: value for name, value in best.assumed.items() if name != called})
    return best


def _tried(program: Program, given: dict[str, Any], assumed: dict[str, Any]) -> Trial:
    try:
        program._bind((), given | assumed)
    except Error as error:
        return Trial(assumed, error)
    return Trial(assumed)
