"""Tells the caller how far a stage has come."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
Progress = Callable[[str, int, int], None]


def reported(items: Iterable[Item], stage: str, total: int, progress: Progress | None) -> Iterator[Item]:
    if progress is not None:
        progress(stage, 0, total)
    for done, item in enumerate(items, start=1):
        if progress is not None:
            progress(stage, done, total)
        yield item
