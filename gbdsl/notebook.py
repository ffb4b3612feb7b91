"""The `%%gbdsl` cell magic, which `%load_ext gbdsl` registers."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Mapping
from typing import Any

from .compiler.ir.dtypes import Kind
from .compiler.ir.errors import Error, did_you_mean
from .compiler.notation import syntax
from .runtime.containers.arguments import to_python
from .runtime.program import Program, compile
from .runtime.results import Results

_FLAGS = ("--plan", "--profile")


def register(shell: Any) -> None:
    def gbdsl(line: str, cell: str) -> Any:
        """Runs a cell of GraphBLAS notation: %%gbdsl [--plan | --profile] [name | name=expression ...]

        The cell's functions become Python functions. Its statements read the notebook's variables, and set those that
        they write, or else give what they `return`.

        --plan, --profile: show the plan of the statements, or of the last function, and set no result.
        name=expression: an input, in Python. Quote an expression that has spaces.
        name: the notebook's variable, for an input that would otherwise start empty or take its default.
        """
        try:
            return _run(line, cell, shell.user_ns)
        except Error as error:
            vars(error)["_render_traceback_"] = str(error).splitlines  # the fault is in the cell, not in our frames
            raise

    shell.register_magic_function(gbdsl, "cell")


def _run(line: str, cell: str, namespace: dict[str, Any]) -> Any:
    try:
        words = shlex.split(line)
    except ValueError as error:
        raise Error(f"cannot read the words after %%gbdsl: {str(error).lower()}") from None
    flags = {word for word in words if word in _FLAGS}
    program = compile("\n" + cell)  # so that lines count as they do in the cell
    namespace.update({outline.name: program[outline.name] for outline in program._text.outlines if outline.name})
    if program._name and not words:
        return None
    inputs = _inputs(program, [word for word in words if word not in flags], namespace)
    if flags:
        plan = program.plan(**inputs)
        return plan.profile() if "--profile" in flags else plan
    results = program(**inputs)
    if not isinstance(results, Results):
        return results
    deferred = results._results
    results._computed([name for name, x in deferred.items() if x.type.kind is Kind.SCALAR or x.type.is_list])
    namespace.update({name: to_python(x) for name, x in deferred.items()})  # containers stay lazy
    return None


def _inputs(program: Program, words: list[str], namespace: Mapping[str, Any]) -> dict[str, Any]:
    inputs = {}
    for word in words:
        name, equals, expression = word.partition("=")
        if name not in program._inputs:
            fix = did_you_mean(name, [*program._inputs, *_FLAGS]) or "`%%gbdsl?` shows what may follow it"
            raise Error(f"`{name}` is neither an input of the cell nor a flag", fix=fix)
        inputs[name] = eval(expression if equals else name, dict(namespace))
    targets = syntax.written(program._function)
    for name, needed in program._inputs.items():
        if name in namespace and (needed or (name == "A" and name not in targets)):  # `n` reads `A`
            inputs.setdefault(name, namespace[name])
    for name in _starting_empty(program._function):
        if name in namespace and name not in inputs and not program._name:
            print(f"`{name}` starts empty. To start from the notebook's, write `%%gbdsl {name}`.", file=sys.stderr)
    return inputs


def _starting_empty(function: syntax.Function) -> list[str]:
    """The names whose first write keeps a part of what they held."""
    nodes = list(syntax.walk(function))
    accumulated = {node.target for node in nodes if isinstance(node, syntax.Assign) and node.accumulator}
    first = {node.name: node for node in reversed(nodes) if isinstance(node, syntax.Target)}
    return [name for name, x in first.items() if x in accumulated or x.mask or x.indices or x.item]
