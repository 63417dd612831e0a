"""What a run shows in the terminal: progress on stderr, and a closing summary on stdout."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from ssof_core.cli.messages import show
from ssof_core.plugin.registry import registry
from ssof_core.results.run import Run

REASONS_SHOWN = 5
LOG_STEPS = 10


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """A `progress` callback for the pipeline: a bar for each stage, or a few plain lines if stderr is a log."""
    console = Console(stderr=True)
    if not console.is_interactive:
        yield lambda stage, done, total: _log_progress(console, stage, done, total)
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    bars: dict[str, TaskID] = {}
    with Progress(*columns, console=console, redirect_stdout=False) as display:

        def update(stage: str, done: int, total: int) -> None:
            if stage not in bars:
                bars[stage] = display.add_task(stage, total=total)
            display.update(bars[stage], completed=done)

        yield update


def _log_progress(console: Console, stage: str, done: int, total: int) -> None:
    if done == 0 or done * LOG_STEPS // total > (done - 1) * LOG_STEPS // total:
        console.out(f"{stage} {done}/{total}", highlight=False)


def show_summary(run: Run, out: Path | None = None) -> None:
    measured = np.isfinite(run.rv)
    unused = [order for order in run.orders if not order.used]
    if target := next((exposure.target for exposure in run.exposures if exposure.target), None):
        _show_row("Target", target)
    _show_row("Exposures kept", f"{measured.sum()} of {measured.sum() + len(run.rejected)} files")
    _show_reasons(((rejection.file, rejection.reason) for rejection in run.rejected), "rejected.csv")
    _show_row("Orders used", f"{len(run.orders) - len(unused)} of {len(run.orders)}")
    _show_reasons(((f"{order.instrument} order {order.order}", order.reason) for order in unused), "orders.csv")

    instruments = np.array([exposure.instrument for exposure in run.exposures])
    names = np.unique(instruments[measured])
    for name in names:
        chosen = measured & (instruments == name)
        which = f" ({name})" if len(names) > 1 else ""
        _show_row("RV rms", f"{np.std(run.rv[chosen]):.2f} m/s{which}")
        _show_row("Median error", f"{np.median(run.rv_err[chosen]):.2f} m/s{which}")
    for offset in run.offsets:
        pair = f"{offset.instrument} - {offset.reference}"
        _show_row("Offset", f"{offset.offset:.2f} +/- {offset.offset_err:.2f} m/s ({pair}; left in the velocities)")
    if out is not None:
        _show_row("Results", str(out))
    for warning in run.warnings:
        if warning not in registry().faults:  # those were shown as they arose
            show(f"Warning: {warning}")


def _show_row(label: str, value: str) -> None:
    show(f"{label:16}{value}")


def _show_reasons(left_out: Iterable[tuple[str, str]], table: str) -> None:
    names = defaultdict(list)
    for name, reason in left_out:
        names[reason].append(name)
    for reason, (first, *others) in list(names.items())[:REASONS_SHOWN]:
        show(f"  {first}{f' and {len(others)} more' if others else ''}: {reason}")
    if len(names) > REASONS_SHOWN:
        show(f"  and more: see {table}")
