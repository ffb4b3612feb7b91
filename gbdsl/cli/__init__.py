"""The `gbdsl` command."""

from __future__ import annotations

import functools
import io
import itertools
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from ..compiler.ir.errors import Error
from ..runtime.host.settings import CURRENT
from ..runtime.options import options as settings
from . import terminal, usage

_BROKEN_PIPE = 128 + 13  # as a shell reports SIGPIPE, for which Windows has no name


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command, and gives its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a plan quotes the program, symbols and all
    try:
        _speak_once(sys.argv[1:] if argv is None else argv)
        options = usage.parse(argv)
        with warnings.catch_warnings():
            say_once = functools.cache(terminal.say)
            warnings.showwarning = lambda message, *_: say_once(f"warning: {usage.in_flags(str(message))}")
            text = options.action(options)
        if text:
            print(terminal.printable(text.rstrip("\n")), flush=True)
    except Error as error:
        return _failed(usage.in_flags(str(error)))
    except MemoryError:
        return _failed("out of memory")
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except OSError as error:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())  # or the flush at exit would fail again
        return _BROKEN_PIPE if isinstance(error, BrokenPipeError) else _failed(error.strerror or str(error))
    return 0


def _speak_once(words: Sequence[str]) -> None:
    """Under `--target mpi` only rank 0 prints, even a usage error. The ranks all have the same to say."""
    if "--target=mpi" in words or ("--target", "mpi") in itertools.pairwise(words):
        with settings(target="mpi"):
            if CURRENT.get().world.rank:
                sys.stdout = sys.stderr = open(os.devnull, "w")


def _failed(text: str) -> int:
    terminal.say(text)
    return 1
