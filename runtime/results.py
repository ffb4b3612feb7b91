"""What a program without `return` gives."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..compiler.ir.errors import Error, did_you_mean
from .containers.arguments import to_python
from .containers.deferred import Deferred
from .display.plans import Plan
from .lazy.pending import Call


class Results(Mapping[str, Any]):
    """The names that a program writes. Each is computed when it is read; a container, when its contents are."""

    def __init__(self, call: Call) -> None:
        self._call, self._results = call, call.defer()

    def _deferred(self, name: str) -> Deferred:
        if name not in self._results:
            fix = did_you_mean(str(name), self._results) or f"it writes {', '.join(self._results) or 'nothing'}"
            raise _NoSuchName(f"the program does not write {name!r}", fix=fix)
        return self._results[name]

    def __getitem__(self, name: str) -> Any:
        return to_python(self._deferred(name))

    def _computed(self, names: Sequence[str]) -> list[Any]:
        """Several results from one run."""
        return list(map(to_python, self._call.compute(names))) if names else []

    def __contains__(self, name: object) -> bool:
        return name in self._results

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def plan(self, *names: str) -> Plan:
        """What reading these names would run, or all of them if none is given."""
        chosen = [self._deferred(name) for name in names or self._results]
        return Plan(*self._call.recipe([deferred.name for deferred in chosen]), self._call.settings)

    def __repr__(self) -> str:
        return f"<gbdsl results: {', '.join(self._results)}>"


class _NoSuchName(Error, KeyError):
    pass
