"""Calls the `gbdsl` command in this process."""

import contextlib
import io
import shlex

from gbdsl.cli import main


def gbdsl(line):
    """The exit status, the standard output and the standard error."""
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
    out.flush()
    return status, out.buffer.getvalue().decode(), err.getvalue()


def output(line):
    """What a command that succeeds in silence prints."""
    status, out, err = gbdsl(line)
    assert (status, err) == (0, "")
    return out


def failure(line, expected=1):
    status, out, err = gbdsl(line)
    assert (status, out) == (expected, "")
    return err
