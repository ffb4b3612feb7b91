"""A program with the inputs that the command line gives it."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import os
from collections.abc import Collection, Hashable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import algorithms
from ..compiler.ir.errors import Error, did_you_mean
from ..runtime.containers.sparse import Vector
from ..runtime.program import Program, compile
from . import values
from .input_files import InputFiles, paths_in
from .outcomes import Outcome

if TYPE_CHECKING:
    from ..compiler.analysis.vertices import Roles
    from ..compiler.notation.checker import Checked
    from .assumed_inputs import Trial


def algorithm(name: str, or_else: str = "") -> Program:
    if name not in algorithms.__all__:
        fix = did_you_mean(name, algorithms.__all__) or "`gbdsl list` prints the algorithms"
        raise Error(f"there is no algorithm{or_else} `{name}`", fix=fix)
    program: Program = getattr(algorithms, name)
    return program


def _program(word: str) -> Program:
    is_file = os.path.exists(word) and not os.path.isdir(word)
    return compile(Path(word)) if is_file or "." in word or os.sep in word else algorithm(word, " or file")


class Job:
    def __init__(self, options: argparse.Namespace) -> None:
        self._options, self.program = options, _program(options.program)
        if options.function is not None:
            self.program = self.program[options.function]
        self.needed = [name for name, needed in self.program._inputs.items() if needed]
        self.graph_name = self._graph_input()
        self._texts = self._given()
        self._labels: Sequence[Hashable] | None = None
        self._named: list[str] = []  # the inputs that have those labels
        self.inputs: dict[str, Any] = {}

    def _graph_input(self) -> str | None:
        """`A`, unless that is only the name of something that the program computes. Otherwise its first parameter."""
        params, inputs = list(self.program._params or ()), self.program._inputs
        if "A" in (*params, *self.needed):
            return "A"
        if not params and "A" in inputs:
            from ..compiler.notation.syntax import written

            if "A" not in written(self.program._function):
                return "A"  # only `n` reads it
        return next(iter([*params, *self.needed]), "A" if "A" in inputs else None)

    def _given(self) -> dict[str, str]:
        texts: dict[str, str] = {}
        for word in self._options.inputs:
            name, _, text = word.partition("=")
            if not values.is_input(word):
                raise Error(f"expected name=value, not {word!r}", fix="write it with no spaces, as in s=0 or I=[0,2]")
            if name not in self.program._inputs:
                known = [other for other in self.program._params or self.needed if other != self.graph_name]
                fix = did_you_mean(name, self.program._inputs) or f"it takes {', '.join(known) or 'only the graph'}"
                raise Error(f"{self._options.program} has no input `{name}`", fix=fix)
            if name in texts:
                raise Error(f"`{name}` is given twice")
            texts[name] = text.strip()
        return texts

    @property
    def files(self) -> list[str]:
        """All that it may read."""
        programs = [text.source.file or "" for text in self.program._text.with_used()]
        texts = [self._options.graph or "", *self._texts.values()]
        return [*programs, *texts, *(item for text in texts for item in values.items(text) or ())]

    def load(self, may_assume: bool = False) -> None:
        """Reads the files, and sets `inputs`. With `may_assume`, some may be missing."""
        options, graph_name = self._options, self.graph_name
        missing = [name for name in self.needed if name not in (*self._texts, graph_name)]
        if not may_assume:  # before a long read
            if options.graph is None and graph_name in self.needed and graph_name not in self._texts:
                options.refuse("running the program needs a GRAPH")
            if param := next((name for name in self.program._params or () if name in missing), None):
                raise Error(f"{options.program} needs `{param}`", fix=f"add {param}=VALUE")
        files = self._read_files()
        labels = files.labels()
        self.inputs |= files.inputs(labels, graph_name)
        if options.graph is not None and isinstance(self.inputs[graph_name or ""], Vector):
            raise Error(f"{options.graph} holds a vector, not a graph")
        texts = {name: text for name, text in self._texts.items() if name not in self.inputs}
        if labels is None or options.by_index:
            hint = "with no names from a file, vertices count from 0"
            self.inputs |= {name: values.numbers(name, text, hint) for name, text in texts.items()}
            return
        self._labels, self._named, names = labels, files.named, values.Names(labels, files.title)
        self.inputs |= {name: names.placeholder(text) for name, text in texts.items()}
        vertices = self._vertex_inputs(may_assume)
        for name, text in texts.items():
            hint = f"if it is a vertex, add --vertices {name}"
            self.inputs[name] = names.vertices(name, text) if name in vertices else values.numbers(name, text, hint)

    def _read_files(self) -> InputFiles:
        """The graph comes first, since the name of one of its vertices is not a file's."""
        options, files = self._options, InputFiles(self._options)
        if options.graph is not None:
            if self.graph_name is None:
                raise Error(f"{options.program} has no input for the graph", fix="call the graph `A` in the program")
            if self.graph_name in self._texts:
                raise Error(f"`{self.graph_name}` is given twice: it is the input that takes the graph")
            files.add(self.graph_name, paths_in(options.graph) or options.graph)
        for name in sorted(self._texts, key=lambda name: name != self.graph_name):
            if paths := paths_in(text := self._texts[name]):
                if options.by_index or not values.Names(files.labels() or (), files.title).has(text):
                    files.add(name, paths)
        return files

    def _vertex_inputs(self, may_assume: bool) -> Collection[str]:
        if (chosen := self._options.vertices) is not None:
            known = [*self.program._inputs, *self._result_names]
            if wrong := next((name for name in chosen if name.partition(".")[0] not in known), None):
                fix = did_you_mean(wrong, known) or f"its results are {', '.join(self._result_names) or 'none'}"
                raise Error(f"{self._options.program} has no input or result `{wrong}`", fix=fix)
            return list(chosen)
        return self._roles(self.trial().assumed if may_assume else {}).inputs

    def trial(self) -> Trial:
        """Assumes the inputs that are missing."""
        from .assumed_inputs import assume

        return assume(self.program, self.inputs, self.graph_name, self.needed)

    def _checked(self, assumed: Mapping[str, Any]) -> Checked:
        return self.program._bind((), {**self.inputs, **assumed})[0].checked

    def _roles(self, assumed: Mapping[str, Any]) -> Roles:
        from ..compiler.analysis.vertices import roles

        return roles(self._checked(assumed), *self._named)

    @functools.cached_property
    def _result_names(self) -> list[str]:
        """What it returns by name has that name, and anything else is `value`, or `value1`, `value2` and so on."""
        from ..compiler.notation import syntax

        returns = [node for node in syntax.walk(self.program._function) if isinstance(node, syntax.Return)]
        if not returns:
            return syntax.written(self.program._function)
        returned = returns[-1].values
        numbered = ["value"] if len(returned) == 1 else [f"value{k + 1}" for k in range(len(returned))]
        names = [x.name if isinstance(x, syntax.Name) else other for x, other in zip(returned, numbered, strict=True)]
        return names if len(set(names)) == len(names) else numbered

    def gives_one_container(self) -> bool:
        from ..compiler.ir.expr import Value

        operands = [output.operand for output in self._checked({}).outputs.values()]
        return (
            len(operands) == 1
            and isinstance(operands[0], Value)
            and not (operands[0].is_list or operands[0].dtype.names)
        )

    def run(self) -> tuple[list[Outcome], bool]:
        """The results, and whether they are the names that it writes."""
        given = self.program(**self.inputs)
        is_mapping = hasattr(given, "_computed")
        if is_mapping:
            names, results = list(given), given._computed(list(given))
        else:
            results = list(given) if isinstance(given, tuple) else [given]
            is_plain = len(results) == 1 and self._labels is None  # so a warm run need not import the parser
            names = ["value"] if is_plain else self._result_names
        top, chosen = self._options.top, self._options.vertices
        if self._labels is None:
            plain = (Outcome(*pair, top=top) for pair in zip(names, results, strict=True))
            return [part for outcome in plain for part in outcome.by_field().values()], is_mapping
        roles, outcomes = self._roles({}), []
        for name, result, (key, axes) in zip(names, results, roles.axes.items(), strict=True):
            for field, part in Outcome(name, result, self._labels, axes, top=top).by_field().items():
                holds_vertices = key + field in roles.values if chosen is None else part.name in chosen
                dtype = self._checked({}).outputs[key].operand.dtype
                if holds_vertices and (dtype[field[1:]] if field else dtype).kind not in "iu":
                    raise Error(f"`{part.name}` cannot hold vertices, since its values are not integers")
                outcomes.append(dataclasses.replace(part, holds_vertices=holds_vertices))
        return outcomes, is_mapping
