"""What each command does. It gives the text to print."""

from __future__ import annotations

import argparse
import contextlib
import re
import shutil
import textwrap
from typing import TYPE_CHECKING

from .. import algorithms
from ..compiler.ir.errors import Error
from ..runtime.host import cache as code_cache
from ..runtime.host.settings import CURRENT
from ..runtime.options import options as settings
from . import saving, tables, terminal
from .job import Job, algorithm

if TYPE_CHECKING:
    from ..runtime.display.plans import Plan


def run(options: argparse.Namespace) -> str:
    job, path = Job(options), options.output
    if path is not None:
        saving.check_place(path, job.files, may_be_parts=True)
    is_matrix_market = path is not None and saving.format_of(path) == ".mtx"
    with settings(threads=options.threads, target=options.target):
        job.load()
        if is_matrix_market and not job.gives_one_container():
            fix = "write .csv or .json, or have the program `return` just one"
            raise Error(f"a .mtx file holds one vector or matrix, which is not what {options.program} gives", fix=fix)
        with terminal.progress(f"running {options.program}"):
            outcomes, with_names = job.run()
        if world := CURRENT.get().world:
            from . import ranks

            return ranks.finish(world, outcomes, with_names, path)
    if path is None:
        return tables.show(outcomes, with_names)
    with contextlib.nullcontext() if path == saving.STANDARD_OUTPUT else terminal.progress(f"writing {path}"):
        saving.save(path, outcomes, with_names)
    return ""


def explain(options: argparse.Namespace) -> str:
    job = Job(options)
    if options.output is not None:
        saving.check_place(options.output, job.files)
    with settings(threads=options.threads, target=options.target):
        job.load(may_assume=not options.profile)
        plan = _plan(job)
        with terminal.progress(f"{'running' if options.profile else 'compiling'} {options.program}"):
            text = (plan.profile() if options.profile else plan).dump(options.format, arch=options.arch)
        is_silent = (world := CURRENT.get().world) and world.rank
    if options.output is None or is_silent:
        return text
    with saving.opened(options.output) as file:
        file.write(text.rstrip("\n").encode() + b"\n")
    return ""


def check(options: argparse.Namespace) -> str:
    job = Job(options)
    job.load(may_assume=True)
    _plan(job)
    return f"{options.program}: no faults found"


def _plan(job: Job) -> Plan:
    trial = job.trial()
    if trial.assumed:
        terminal.say(f"assuming that {trial.describe()}")
    if trial.fault:
        raise trial.fault
    return job.program._plan((), job.inputs | trial.assumed, list(trial.assumed))


def list_algorithms(options: argparse.Namespace) -> str:
    calls = {}
    for name in algorithms.__all__:
        program = algorithm(name)
        needed = [f"{param}=" for param, default in (program._params or {}).items() if default is None][1:]
        contract = " ".join((program.__doc__ or "").split("\n\n")[1].split())
        calls[" ".join([name, *needed])] = re.split(r"[.:] |\.$|, as a full", contract)[0]
    left = max(map(len, calls)) + 2
    room = max(shutil.get_terminal_size((120, 0)).columns - left, 30)
    return "\n".join(
        call.ljust(left) + f"\n{' ' * left}".join(textwrap.wrap(what, room)) for call, what in calls.items()
    )


def show(options: argparse.Namespace) -> str:
    return algorithm(options.name).source


def cache(options: argparse.Namespace) -> str:
    folder = code_cache.directory()
    try:
        count, size = code_cache.usage()
        if options.clear:
            code_cache.clear()
    except OSError as error:
        fix = "set GBDSL_CACHE_DIR to a folder of your own"
        raise Error(f"the cache {folder} cannot be used: {error.strerror or error}", fix=fix) from None
    held = f"{count:,} {'entry' if count == 1 else 'entries'}, {size / 2**20:.1f} MiB"
    return f"{folder}: removed {held}" if options.clear else f"{folder}: {held} of {code_cache.MOST_BYTES >> 20} MiB"
