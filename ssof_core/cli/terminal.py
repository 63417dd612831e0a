"""What the commands print. It holds users' text, so nothing in it is markup or a control code."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NoReturn, TextIO

import typer

import ssof_core
from ssof_core.data.errors import by_reason
from ssof_core.execute.progress import under_way
from ssof_core.plugin.registry import registry

LOG_STEPS = 10
CHECK_FAILED = 3  # The exit status that tells a script not to use the velocities as they stand.


def show(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    visible = "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(visible.encode(encoding, "replace").decode(encoding), file=stream)


def fail(text: str) -> NoReturn:
    show(f"Error: {text}", sys.stderr)
    raise typer.Exit(1)


def show_rows(rows: Mapping[str, object]) -> None:
    for label, value in rows.items():
        show(f"{label:16}{value}")


def show_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        show("  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip())


def show_warnings(texts: Iterable[str]) -> None:
    for text in texts:
        if text not in registry().faults:  # those were shown as they arose
            show(f"Warning: {text}")


def show_verdict(
    notes: Iterable[str], cautions: Iterable[str], skipped: Sequence["ssof_core.Finding"], verdict: str
) -> None:
    for text in notes:
        show(f"Note: {text}")
    show_warnings(cautions)
    if skipped:
        show_rows({"Not checked": ", ".join(dict.fromkeys(each.check for each in skipped))})
    show_rows({"Verdict": verdict})


def stop_if_failed(checks: Iterable["ssof_core.Finding"], strict: bool) -> None:
    """Exit with status 3 if a check failed or, under `strict`, drew a caution."""
    if any(each.status == "fail" or (strict and each.status == "caution") for each in checks):
        raise typer.Exit(CHECK_FAILED)


def show_reasons(left_out: Iterable[tuple[str, str]], table: str) -> None:
    """Show the first few reasons among some (name, reason), and name the `table` that has the rest."""
    for line in by_reason(left_out, more=f"and more: see {table}"):
        show(line)


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Give a `progress` callback that shows a bar for each stage, or a few plain lines if stderr is a log."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if not console.is_interactive:
        yield _log_progress
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    bars: dict[str, TaskID] = {}
    with Progress(*columns, console=console, redirect_stdout=False) as display:

        def update(stage: str, done: int, total: int) -> None:
            if stage not in bars:
                bars[stage] = display.add_task(stage, total=total)
            display.update(bars[stage], completed=done)

        yield update


@contextmanager
def working(stage: str) -> Iterator[None]:
    """Show that some work, which has no parts to count, is under way."""
    with progress_bars() as progress, under_way(stage, progress):
        yield


def _log_progress(stage: str, done: int, total: int) -> None:
    if done == 0 or done * LOG_STEPS // total > (done - 1) * LOG_STEPS // total:
        show(f"{stage} {done}/{total}", sys.stderr)


@contextmanager
def fitting() -> Iterator[Callable[[str, int, int], None]]:
    """Give a `progress` callback to a command that makes a run. If it is cut short, say how to carry on."""
    try:
        # The command's summary ends with the verdict, so a warning would only say it twice.
        with progress_bars() as progress, warnings.catch_warnings(action="ignore", category=ssof_core.VerdictWarning):
            yield progress
    except KeyboardInterrupt:
        show("Interrupted; the same command carries on from what is done", sys.stderr)
        raise typer.Exit(130) from None
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        fail(f"there is not enough memory{detail}; the same command, or one with fewer --workers, carries on")
