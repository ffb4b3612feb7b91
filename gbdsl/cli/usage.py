"""The commands and their flags."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Callable, Sequence

from .. import __version__
from ..runtime.display.plan_formats import FORMATS
from ..runtime.host.settings import TARGETS
from . import commands
from .values import is_input

_EXAMPLES = """examples:
  gbdsl run pagerank links.csv --top 10
  gbdsl run sssp roads.txt.gz source=Oslo --undirected -o lengths.csv
  gbdsl explain mine.gb graph.mtx --profile --format html -o plan.html"""
_AS_FLAGS = {
    r"(?<=pass )header=False": "--no-header",
    r"(?<=pass )header=True": "--header",
    r"(?<=pass )directed=False|(?<=pass )A \+ A'(?=\n)": "--undirected",
    r'\b(dup|encoding)="([\w-]+)"': r"--\1 \2",
    r'\bformat="(\w+)"': r"--graph-format \1",
    r"\bcolumns=\((\w+), (\w+), (\w+)\)": r"--columns \1,\2,\3",
    r"\bcolumns=\((\w+), (\w+)\)": r"--columns \1,\2",
}


def in_flags(message: str) -> str:
    """Advice that was worded for Python, with this command's flags for its arguments."""
    for argument, flag in _AS_FLAGS.items():
        message = re.sub(argument, flag, message)
    return message


def parser() -> argparse.ArgumentParser:
    whole = argparse.ArgumentParser(
        prog="gbdsl",
        description="Runs graph algorithms written in GraphBLAS notation.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    whole.add_argument("--version", action="version", version=f"gbdsl {__version__}")
    subparsers = whole.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Callable[[argparse.Namespace], str], summary: str) -> argparse.ArgumentParser:
        made = subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        made.set_defaults(action=action, refuse=made.error)
        return made

    run = command("run", commands.run, "run an algorithm or a program on a graph")
    run.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write whole results to .csv, .tsv, .json, .mtx, .parquet or .arrow; - is CSV",
    )
    run.add_argument("--top", metavar="K", type=_count, help="keep the K largest entries, largest first")
    explain = command("explain", commands.explain, "print a program's plan")
    explain.add_argument("-o", "--output", metavar="FILE", help="write it to a file")
    explain.add_argument("--format", choices=FORMATS, help="the default follows the name after -o, or else is text")
    explain.add_argument("--arch", metavar="sm_NN", help="the GPU that --format ptx is for")
    explain.add_argument("--profile", action="store_true", help="run it, and add each kernel's time")
    check = command("check", commands.check, "look for faults in a program, and run nothing")
    for running in run, explain:
        running.add_argument("--threads", metavar="N", type=_count, help="the default is every usable core")
        running.add_argument("--target", choices=TARGETS, help="the default is cpu")
    for calling in run, explain, check:
        _add_call(calling)
    command("list", commands.list_algorithms, "list the library's algorithms")
    show = command("show", commands.show, "print an algorithm's contract and source")
    show.add_argument("name", metavar="NAME", help="one of those that `gbdsl list` prints")
    cache = command("cache", commands.cache, "print where compiled code is kept, and how much")
    cache.add_argument("--clear", action="store_true", help="delete it")
    return whole


def _add_call(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("program", metavar="NAME|FILE.gb", help="an algorithm from `gbdsl list`, or your own program")
    add("graph", metavar="GRAPH", nargs="?", help="a graph's file, or a folder of Parquet or Arrow parts")
    add(
        "inputs",
        metavar="name=value",
        nargs="*",
        default=[],
        help="a number, TRUE, FALSE, a vertex, a file, or a list of them: [0,2]; or rows: [[1,0],[0,1]]",
    )
    add("--function", metavar="NAME", help="call this function of the program, and not its last")
    add = command.add_argument_group("reading the files").add_argument
    add("--undirected", action="store_true", help="every edge goes both ways")
    add("--dup", metavar="RULE", help="what a repeated edge's values give: plus, min, max, first, second, error...")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row is a header")
    add("--columns", metavar="A,B[,W]", type=_columns, help="source, target and weight, by name or by position from 0")
    add("--encoding", metavar="NAME", help="if the text is not Unicode or Windows-1252")
    add("--graph-format", metavar="KIND", help="edges, mtx, metis or another, if the file does not tell")
    add = command.add_argument_group("vertex names").add_mutually_exclusive_group().add_argument
    add("--vertices", metavar="NAMES", type=_words, help="the inputs and results whose values are vertices")
    add("--by-index", action="store_true", help="ignore the file's names, and count vertices from 0")


def _count(text: str) -> int:
    if not re.fullmatch("0*[1-9][0-9]{0,17}", text):
        raise argparse.ArgumentTypeError(f"expected a whole number from 1, not {text!r}")
    return int(text)


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def _columns(text: str) -> list[int | str]:
    return [int(word) if re.fullmatch("[0-9]{1,9}", word) else word for word in _words(text)]


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    options, rest = parser().parse_known_args(argv)  # argparse leaves over the words that follow an option
    if unknown := [word for word in rest if word.startswith("-") or "graph" not in options]:
        options.refuse(f"unrecognized arguments: {' '.join(unknown)}")
    if "graph" not in options:
        return options
    words = [*([] if options.graph is None else [options.graph]), *options.inputs, *rest]
    has_graph = bool(words) and (not is_input(words[0]) or os.path.exists(words[0]))
    options.graph, options.inputs = (words[0], words[1:]) if has_graph else (None, words)
    if options.action is commands.explain:
        suffix = os.path.splitext(options.output or "")[1].lower().removeprefix(".")
        options.format = options.format or (suffix if suffix in FORMATS else "text")
        if options.arch is not None and options.format != "ptx":
            options.refuse("--arch goes with --format ptx")
    return options
