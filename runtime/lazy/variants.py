"""Which of a function's plans a call gets.

The optimiser may choose a formula by the inputs' sizes. It may assume that their values are ordinary, and that there
is room for dense matrices. Each different plan is compiled when a call first needs it. What was chosen is kept in the
cache, so choosing again needs no compiler.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar

from ...compiler.ir.dtypes import Layout
from ...compiler.ir.errors import FalseAssumption, OutOfMemory
from ..containers.storage import Data, Storage
from ..host import cache

if TYPE_CHECKING:
    from ...compiler.ir.plan import Schedule

Sizes: TypeAlias = tuple[tuple[int, ...], ...]  # of each input
Form: TypeAlias = tuple[int, Layout]  # whether an input is iso, and its layout
Code = TypeVar("Code")
T = TypeVar("T")
_MOST_KEPT = 64


class Variants(Generic[Code]):
    def __init__(
        self,
        identity: str,
        plan: Callable[[Sizes, bool], Schedule],
        load: Callable[[str, Callable[[], Schedule]], Code],
    ) -> None:
        """`plan` is told whether it may assume. `load` gets a plan's identity, and a way to make it if it must."""
        self._identity, self._plan, self._load = identity, plan, load
        self._sized_by: dict[bool, tuple[int, ...]] = {}
        self._by_sizes: dict[object, tuple[Code, tuple[int, ...], bool]] = {}
        self._by_plan: dict[str, Code] = {}

    def run(self, inputs: Sequence[Data], action: Callable[[Code, Sequence[Data]], T]) -> T:
        """`action` gets the code, and what to call it with."""
        code, measured, has_dense = self._chosen(inputs, may_assume=True)
        try:
            return action(code, [*inputs, *(x for k in measured for x in _range(inputs[k]))] if measured else inputs)
        except FalseAssumption:
            pass
        except OutOfMemory:
            if not has_dense:
                raise
        return action(self._chosen(inputs, may_assume=False)[0], inputs)

    def first_choice(self, inputs: Sequence[Data]) -> Code:
        return self._chosen(inputs, may_assume=True)[0]

    def for_any_numbers(self, inputs: Sequence[Data]) -> tuple[Code, tuple[int, ...]] | None:
        """The first choice and the inputs that it measures, unless a scalar had a say in it."""
        code, measured, _ = self._chosen(inputs, may_assume=True)
        return None if any(not inputs[k].shape for k in self._sized_by[True]) else (code, measured)

    def _chosen(self, inputs: Sequence[Data], may_assume: bool) -> tuple[Code, tuple[int, ...], bool]:
        places = self._sized_by.get(may_assume)
        found = None if places is None else self._by_sizes.get((may_assume, *[inputs[k].sizes for k in places]))
        return found or self._choose(tuple([data.sizes for data in inputs]), may_assume)

    def _choose(self, sizes: Sizes, may_assume: bool) -> tuple[Code, tuple[int, ...], bool]:
        plan = self._plan  # the code keeps `schedule`, which must not keep `self`: a cycle would delay its unloading
        planned = functools.cache(lambda given: plan(given, may_assume))
        identity = f"{self._identity} {may_assume}"
        places, _, measured, has_dense = cache.remembered(f"variant {identity}", lambda: planned(sizes).variant[:])
        key = may_assume, *[sizes[k] for k in places]

        def schedule() -> Schedule:
            """It must follow from the key alone, whichever call makes it."""
            if set(places).issuperset(planned(sizes).variant.sized_by):
                return planned(sizes)
            return planned(tuple(own if k in places else (0,) * len(own) for k, own in enumerate(sizes)))

        if places:
            _, fingerprint, measured, has_dense = cache.remembered(
                f"variant {identity} {key}", lambda: schedule().variant[:]
            )
            identity += f" {fingerprint}"
        if len(self._by_sizes) >= _MOST_KEPT:
            self._by_sizes, self._by_plan = {}, {}
        code = self._by_plan.get(identity) or self._by_plan.setdefault(identity, self._load(identity, schedule))
        self._by_sizes[key], self._sized_by[may_assume] = (code, measured, has_dense), places
        return code, measured, has_dense


def _range(data: Data) -> Sequence[Data]:
    assert isinstance(data, Storage)
    return data.value_range
