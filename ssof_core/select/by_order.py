"""What is remembered of each order of each exposure, in a tenth of the room that dicts would take."""

from collections.abc import Hashable, Iterator, Mapping
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


class ByOrder(Mapping[Key, Value]):
    """A mapping to numbers, or to tuples of them, which are held in one array. Exposures share their keys."""

    __slots__ = ("_places", "_values")

    def __init__(self, values: Mapping[Key, Value]) -> None:
        self._places, self._values = _places(tuple(values)), np.array(list(values.values()))

    def __getitem__(self, key: Key) -> Value:
        value: Any = self._values[self._places[key]].tolist()
        return tuple(value) if self._values.ndim > 1 else value  # type: ignore[return-value]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __reduce__(self) -> tuple[type, tuple[dict[Key, Value]]]:
        return ByOrder, (dict(self),)  # so that what a worker sends shares its keys too


@lru_cache
def _places(keys: tuple[Key, ...]) -> dict[Key, int]:
    return {key: place for place, key in enumerate(keys)}
