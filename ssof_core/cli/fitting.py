"""What the commands that fit have in common: their options, their progress bars and their ways of ending."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

if TYPE_CHECKING:
    from ssof_core.results.run import Run

Paths = Annotated[list[str], typer.Argument(metavar="PATH", help="Files, folders or globs, gzipped or not.")]
WorkerCount = Annotated[int | None, Option(metavar="N", help="Processes. Default: one per core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Fit on this dask.distributed scheduler's workers.")]


def use_one_thread() -> None:
    """With one worker, this process is that worker."""
    from ssof_core.execute.workers import one_thread_environment

    os.environ.update(one_thread_environment())


@contextmanager
def fitting() -> Iterator[Callable[[str, int, int], None]]:
    """A `progress` callback. If the block is cut short, the user is told how to carry on."""
    from ssof_core.cli.display import progress_bars
    from ssof_core.cli.messages import show, show_error

    try:
        with progress_bars() as progress:
            yield progress
    except KeyboardInterrupt:
        show("Interrupted; the same command carries on from what is done", sys.stderr)
        raise typer.Exit(130) from None
    except MemoryError:
        show_error("there is not enough memory; the same command, or one with fewer --workers, carries on")
        raise typer.Exit(1) from None


def fail_if_incomplete(result: "Run", out: Path) -> None:
    from ssof_core.cli.messages import show_error

    if lost := sum(order.lost for order in result.orders):
        show_error(f"{lost} order(s) were lost; the same command fits them and completes the result")
        raise typer.Exit(1)
    if not any(order.used for order in result.orders):
        show_error(f"no order is usable, so there are no velocities; {out / 'orders.csv'} gives the reasons")
        raise typer.Exit(1)
