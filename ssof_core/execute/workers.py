"""Runs tasks in worker processes, or in this one if it can serve as the only worker."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from itertools import islice
from typing import Any, Self, TypeVar

import loky

from ssof_core.execute.process import dedicate, one_thread_environment
from ssof_core.plugin.registry import PluginWarning, registry

MOST_PER_CORE = 4  # More workers than this gain nothing, and thousands would exhaust the memory.

Key = TypeVar("Key")
Result = TypeVar("Result")
Arguments = tuple[Any, ...]


class WorkerDied(OSError):
    """A task took its process down with it."""


def worker_count(requested: int | None) -> int:
    """Choose how many workers to start: by default one for each core that this process may use."""
    cores = loky.cpu_count()
    return 1 if registry().has_local_plugins else min(requested or cores, MOST_PER_CORE * cores)


class Workers:
    """A pool of fresh interpreters. Unlike those of `multiprocessing`, they do not run the user's script again."""

    def __init__(self, count: int) -> None:
        self.count = count
        # XLA's threads change the rounding of long products, and cannot be limited without limiting the caller's.
        one_thread = one_thread_environment().items() <= os.environ.items()
        self._in_process = count == 1 and (one_thread or registry().has_local_plugins)
        self._pool: loky.ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._stop(kill=error is not None)

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Run one task and wait for it."""
        [result] = self._repeated(function, arguments, 1)
        return result

    def call_in_each(self, function: Callable[..., object], *arguments: Any) -> None:
        """Run a task once for each worker, and wait. If it is quick, one worker may take the share of another."""
        self._repeated(function, arguments, self.count)

    def _repeated(self, function: Callable[..., Result], arguments: Arguments, times: int) -> list[Result]:
        results = []
        for _, result in self.map(function, [(None, arguments)] * times):
            if isinstance(result, WorkerDied):
                raise result
            results.append(result)
        return results

    def map(
        self, function: Callable[..., Result], tasks: Iterable[tuple[Key, Arguments]]
    ) -> Iterator[tuple[Key, Result | WorkerDied]]:
        """Yield each task's key and result as it finishes. Tasks are drawn as workers come free, to bound memory."""
        if self._in_process:
            yield from ((key, function(*arguments)) for key, arguments in tasks)
            return
        waiting = iter(tasks)
        running: dict[Future[Result], tuple[Key, Arguments]] = {}
        while True:
            for task in islice(waiting, self.count + 1 - len(running)):
                running[self._submit(function, task[1])] = task
            if not running:
                return
            finished = wait(running, return_when=FIRST_COMPLETED).done
            if any(map(_is_lost, finished)):
                finished = wait(running).done
                self._stop(kill=True)
            for future in finished:
                key, arguments = running.pop(future)
                yield key, self._retry_alone(function, arguments) if _is_lost(future) else future.result()

    def _retry_alone(self, function: Callable[..., Result], arguments: Arguments) -> Result | WorkerDied:
        """Run a task again by itself. One death loses all tasks in the pool, and only this shows which caused it."""
        future = self._submit(function, arguments)
        if _is_lost(future):
            self._stop(kill=True)
            return WorkerDied("its worker process died twice, perhaps for lack of memory; try fewer --workers")
        return future.result()

    def _submit(self, function: Callable[..., Result], arguments: Arguments) -> Future[Result]:
        if self._pool is None:
            # loky would take JAX's compiled code for a leak, and restart the worker without it.
            environment = one_thread_environment() | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
            self._pool = loky.ProcessPoolExecutor(
                self.count, initializer=_start_worker, initargs=(os.getpid(),), env=environment
            )
        try:
            return self._pool.submit(function, *arguments)
        except BrokenExecutor as error:
            lost: Future[Result] = Future()
            lost.set_exception(error)
            return lost

    def _stop(self, kill: bool) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=kill, kill_workers=kill)  # Idle workers end while the results are stored.
            self._pool = None


def _is_lost(future: Future[Any]) -> bool:
    return isinstance(future.exception(), BrokenExecutor)


def _start_worker(parent: int) -> None:
    dedicate()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    warnings.simplefilter("ignore", PluginWarning)  # the run reports them once
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """End this worker when its parent is gone, since a parent that is killed cannot stop it."""
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
