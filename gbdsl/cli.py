"""The `gbdsl` command."""

from __future__ import annotations

import argparse
import io
import os
import re
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import tables
from .compiler.errors import Error, did_you_mean
from .compiler.notation import syntax
from .files import read
from .runtime.plans import FORMATS
from .runtime.program import Program, compile
from .stand_ins import plan_with_stand_ins

_VALUES_HELP = "a value is a number, TRUE, FALSE or a list such as [0,2]; vertices count from 0"
_INTEGER = re.compile(r"[+-]?[0-9]{1,400}")
_FLOAT = re.compile(r"[+-]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?|inf|nan)", re.IGNORECASE)


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command, and gives its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a plan quotes the program, symbols and all
    try:
        options = _parse_arguments(argv)
        if text := options.action(options):
            print(text.rstrip("\n"), flush=True)
    except Error as error:
        return _failed(str(error))
    except MemoryError:
        return _failed("out of memory")
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except OSError as error:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())  # or the flush at exit would fail again
        return 128 + signal.SIGPIPE if isinstance(error, BrokenPipeError) else _failed(error.strerror or str(error))
    return 0


def _failed(text: str) -> int:
    print(f"gbdsl: {text}", file=sys.stderr)
    return 1


def _parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    description = "Runs graph algorithms written in GraphBLAS notation."
    parser = argparse.ArgumentParser(prog="gbdsl", description=description, allow_abbrev=False)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, action, summary in (
        ("run", _run, "run a program on a graph, and print its results"),
        ("explain", _explain, "print a program's plan, and run nothing"),
    ):
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(action=action)
        command.add_argument("program", metavar="FILE.gb", type=Path, help="the program")
        command.add_argument(
            "graph", metavar="GRAPH", nargs=None if action is _run else "?", help="a Matrix Market file"
        )
        command.add_argument("inputs", metavar="name=value", nargs="*", default=[], help=_VALUES_HELP)
        if action is _explain:
            command.add_argument("--format", choices=FORMATS, default="text", help="the default is text")
    options, rest = parser.parse_known_args(argv)  # argparse leaves over the words that follow an option
    if flags := [word for word in rest if word.startswith("-")]:
        parser.error(f"unrecognized arguments: {' '.join(flags)}")
    words = [*([] if options.graph is None else [options.graph]), *options.inputs, *rest]
    has_graph = bool(words) and (not _is_input(words[0]) or os.path.exists(words[0]))
    options.graph, options.inputs = (words[0], words[1:]) if has_graph else (None, words)
    if options.graph is None and options.action is _run:
        parser.error("`run` needs a GRAPH before any name=value")
    return options


def _is_input(word: str) -> bool:
    name, equals, _ = word.partition("=")
    return bool(equals) and name.isidentifier()


def _run(options: argparse.Namespace) -> str:
    program = compile(options.program)
    return tables.show(program(**_inputs(program, options)))


def _explain(options: argparse.Namespace) -> str:
    program = compile(options.program)
    trial = plan_with_stand_ins(program, _inputs(program, options), _graph_input(program), _needed(program))
    if trial.assumed:
        print(f"gbdsl: assuming that {trial.describe()}", file=sys.stderr)
    if isinstance(trial.outcome, Error):
        raise trial.outcome
    return trial.outcome.dump(options.format)


def _inputs(program: Program, options: argparse.Namespace) -> dict[str, Any]:
    inputs: dict[str, Any] = {}
    for word in options.inputs:
        name, _, text = word.partition("=")
        if not _is_input(word):
            raise Error(f"expected name=value, not {word!r}", fix="write it with no spaces, as in s=0 or I=[0,2]")
        if name not in program._inputs:
            fix = did_you_mean(name, program._inputs) or f"it needs {', '.join(_needed(program)) or 'none'}"
            raise Error(f"{options.program} has no input `{name}`", fix=fix)
        if name in inputs:
            raise Error(f"`{name}` is given twice")
        inputs[name] = _value(name, text.strip())
    if options.graph is not None:
        graph_name = _graph_input(program)
        if graph_name is None:
            raise Error(f"{options.program} has no input for the graph", fix="call the graph `A` in the program")
        if graph_name in inputs:
            raise Error(f"`{graph_name}` is given twice: it is the input that takes the graph")
        inputs[graph_name] = read(options.graph)
    return inputs


def _value(name: str, text: str) -> Any:
    def scalar(word: str) -> bool | int | float:
        if word.upper() in ("TRUE", "FALSE"):
            return word.upper() == "TRUE"
        if not _FLOAT.fullmatch(word):
            raise Error(f"`{name}` cannot be {text!r}", fix=_VALUES_HELP)
        return int(word) if _INTEGER.fullmatch(word) else float(word)

    if not (text.startswith("[") and text.endswith("]")):
        return scalar(text)
    return [scalar(item.strip()) for item in text[1:-1].split(",")] if text[1:-1].strip() else np.zeros(0, np.int64)


def _needed(program: Program) -> list[str]:
    return [name for name, needed in program._inputs.items() if needed]


def _graph_input(program: Program) -> str | None:
    """`A`, unless that is only the name of something that the program computes. Otherwise its first parameter."""
    function, needed = program._function, _needed(program)
    params = [param.name for param in function.params or ()]
    if "A" in (*params, *needed):
        return "A"
    if not params and "A" in program._inputs and "A" not in syntax.written(function):
        return "A"  # only `n` reads it
    return next(iter([*params, *needed]), "A" if "A" in program._inputs else None)
