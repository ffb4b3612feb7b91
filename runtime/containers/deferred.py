"""A result that is computed when it is read."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...compiler.ir.dtypes import InputType
from .storage import Data

if TYPE_CHECKING:
    from ..lazy.pending import Call


class Deferred:
    """One result of a call. It keeps the call, and so its inputs, only until it is computed."""

    def __init__(self, call: Call, name: str, of: InputType, known_shape: tuple[int, ...] | None) -> None:
        self.call: Call | None = call
        self.name, self.type, self.known_shape = name, of, known_shape
        self.result: Data | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.compute().shape if self.known_shape is None else self.known_shape

    def compute(self) -> Data:
        if call := self.call:
            call.compute([self.name])
        assert self.result is not None
        return self.result
