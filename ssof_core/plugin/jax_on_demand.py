"""JAX takes over a second to load, and most fits never need it. So its settings wait until something does."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache

_waiting: ContextVar[tuple[Callable[[], object], ...]] = ContextVar("jax settings", default=())


@contextmanager
def if_jax_is_used(settings: Callable[[], AbstractContextManager[object]]) -> Iterator[None]:
    """A block in which these settings hold from the first `use_jax`, or throughout if JAX is loaded already."""
    with ExitStack() as stack:
        apply = cache(lambda: stack.enter_context(settings()))
        stack.callback(_waiting.reset, _waiting.set((*_waiting.get(), apply)))
        if "jax" in sys.modules:
            apply()
        yield


def use_jax() -> None:
    """Call this before anything that may compute with JAX."""
    for apply in _waiting.get():
        apply()


def double_precision() -> AbstractContextManager[object]:
    """Arrays carry their own precision; without this JAX turns float64 into float32."""
    import jax

    return jax.enable_x64(True)
