"""What `ssof periodogram` and `ssof orbit` share: their options, and the printing of a table."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ssof_core.cli.messages import show
from ssof_core.data.errors import InputError

Source = Annotated[Path, Argument(metavar="DIR|FILE", help="A stored run, or a text table of velocities.")]
Column = Annotated[str | None, Option(metavar="NAME", help="The velocities, by heading or by number from 1.")]
ErrorColumn = Annotated[str | None, Option(metavar="NAME", help="Their errors.")]
TimeColumn = Annotated[str | None, Option(metavar="NAME", help="Their times.")]
InstrumentColumn = Annotated[str | None, Option(metavar="NAME", help="Labels that each get their own offset.")]
Unit = Annotated[str | None, Option(metavar="m/s|km/s", help="The velocities' unit, if the file does not say.")]
TimeFormat = Annotated[
    str | None, Option(metavar="FORMAT", help="jd, mjd, rjd (JD - 2400000), or the Julian date subtracted.")
]
Nightly = Annotated[bool, Option("--nightly", help="Take the mean of each night first.")]
MinPeriod = Annotated[float | None, Option(metavar="DAYS", help="The shortest period sought; by default 1.1.")]
MaxPeriod = Annotated[float | None, Option(metavar="DAYS", help="The longest; by default twice the time span.")]
Out = Annotated[Path | None, Option(metavar="FILE", help="Write the result to a .csv or .json file.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace a file that is already there.")]


@contextmanager
def naming(source: Path) -> Iterator[None]:
    """Put the file's name on the faults of an analysis, which knows no file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def refuse_own_input(source: Path, out: Path) -> None:
    """Not even --overwrite lets a result take the place of velocities."""
    from ssof_core.store.results import OUTPUT_FILES, RESULTS_FILE

    of_a_run = out.name in OUTPUT_FILES and out.with_name(RESULTS_FILE).exists()
    if of_a_run or out.resolve() == source.expanduser().resolve():
        raise InputError(f"{out}: it is {'part of a run' if of_a_run else 'the input'}; give --out another name")


def show_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        show("  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip())
