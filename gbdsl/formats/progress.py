"""How far a read has come, for whoever shows that."""

from collections.abc import Callable
from contextvars import ContextVar

# It is called on the reading thread, with a stage and the fraction of it that is done, if that is known.
LISTENER: ContextVar[Callable[[str, float | None], object]] = ContextVar("gbdsl progress", default=lambda *_: None)


def report(stage: str, fraction: float | None = None) -> None:
    LISTENER.get()(stage, fraction)
