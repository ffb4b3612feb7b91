"""A call that is like the one before goes straight to its code. Choosing that takes as long as a small search."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from typing import Any

from ...compiler.ir.dtypes import Number
from ...compiler.ir.errors import FalseAssumption, TooWide
from ..containers.arguments import PYTHON_TYPES
from ..containers.storage import Data, Storage
from ..host.settings import Settings
from .headers import header_of
from .native import Executable


class PreparedCall:
    def __init__(self, code: Executable, places: Sequence[int], measured: Sequence[int], key: Sequence[object]) -> None:
        """`places` has the inputs' among the arguments. The ranges of those that are `measured` follow the inputs."""
        self._places, self._measured, self._key = places, [places[k] for k in measured], key
        self._code, self._has_failed = weakref.ref(code), False  # a cache owns the code, and may unload it

    def is_for(self, key: Sequence[object]) -> bool:
        return key == self._key and self._code() is not None

    def run(self, arguments: Sequence[Any], settings: Settings) -> list[Data] | None:
        """None if it takes another plan. This one is then likely to fail again."""
        if self._has_failed or not (code := self._code()):
            return None
        slots: list[Number | bytes] = []
        headers = []
        for place in self._places:
            if type(given := arguments[place]) in PYTHON_TYPES:
                slots.append(given)
            else:
                data: Storage = given._data
                headers.append((data, header := data.header or header_of(data)))
                slots.append(header.address)
        for place in self._measured:
            slots += [x.number for x in arguments[place]._data.value_range]
        try:
            return code.run_with(slots, headers, (), settings)[0]
        except (FalseAssumption, TooWide, MemoryError):
            self._has_failed = True
            return None
