"""Pieces of a kernel, for the targets that must run it as several."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from . import expr as ex
from .expr import Expr, Value
from .plan import Sink


def reading(sinks: Sequence[Sink], out: Value, present: Expr, value: Expr) -> tuple[Sink, ...]:
    """The sinks, with these in place of a source's entry."""
    entry = {ex.has(out): present, ex.at(out): value}
    return tuple(
        dataclasses.replace(sink, present=ex.substitute(sink.present, entry), value=ex.substitute(sink.value, entry))
        for sink in sinks
    )
