"""A result that is computed when it is read."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

from ...compiler.ir.dtypes import InputType
from .storage import Data


class Deferred:
    """What a container knows of its entries before they are there. `lazy` says how they are computed."""

    world: Any = None  # as for a `Storage`
    signature = None

    def __init__(self, name: str, of: InputType, known_shape: tuple[int, ...] | None) -> None:
        self.name, self.type, self.known_shape = name, of, known_shape
        self.result: Data | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.compute().shape if self.known_shape is None else self.known_shape

    @abstractmethod
    def compute(self) -> Data: ...
