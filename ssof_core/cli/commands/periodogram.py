"""`ssof periodogram`"""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from ssof_core.cli import table_options as shared
from ssof_core.cli.messages import show

if TYPE_CHECKING:
    from ssof_core.analysis.planets.periodogram import Periodograms


PEAKS_SHOWN = 3


def periodogram(
    source: shared.Source,
    indicator: Annotated[
        list[str] | None, Option(metavar="NAME", help="Take only this indicator, not all. May be repeated.")
    ] = None,
    bootstraps: Annotated[int, Option(metavar="N", help="Reorderings behind the false-alarm levels.")] = 1000,
    seed: Annotated[int, Option(metavar="N", help="Of the reorderings.")] = 0,
    min_period: shared.MinPeriod = None,
    max_period: shared.MaxPeriod = None,
    nightly: shared.Nightly = False,
    column: shared.Column = None,
    error_column: shared.ErrorColumn = None,
    time_column: shared.TimeColumn = None,
    instrument_column: shared.InstrumentColumn = None,
    unit: shared.Unit = None,
    time_format: shared.TimeFormat = None,
    out: shared.Out = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Lomb-Scargle periodograms of the velocities, the indicators and the window."""
    from ssof_core.analysis.planets.periodogram import periodogram as compute
    from ssof_core.read.tables.headings import column_name
    from ssof_core.store.planets import check_target, save_result
    from ssof_core.store.velocities import load_velocities

    if out is not None:
        shared.refuse_own_input(source, out)
        check_target(out, overwrite)
    table = load_velocities(
        source,
        column=column,
        error_column=error_column,
        time_column=time_column,
        instrument_column=instrument_column,
        unit=unit,
        time_format=time_format,
    )
    table = table.nightly() if nightly else table
    names = [column_name(name) for name in indicator or ()]
    with shared.naming(source):
        result = compute(
            table,
            indicators=names or None,
            min_period=min_period,
            max_period=max_period,
            bootstraps=bootstraps,
            seed=seed,
        )
    show(f"{len(table.bjd)} velocities; periods from {1 / result.frequency[-1]:.4g} to {1 / result.frequency[0]:.5g} d")
    _show_peaks(result)
    if out is not None:
        save_result(result, out)
        show(f"Results: {out}")


def _show_peaks(result: "Periodograms") -> None:
    levels = next(iter(result.series.values())).levels
    rows = [
        ["Series", "Period (d)", "Power", "False alarm", *(f"{100 * each.probability:g}% level" for each in levels)]
    ]
    for name, series in (*result.series.items(), ("window", result.window)):
        for n, peak in enumerate(series.peaks[:PEAKS_SHOWN]):
            chance = ""
            if peak.false_alarm is not None:
                unmatched = peak.false_alarm * (result.bootstraps + 1) < 1.5
                chance = f"{'< ' if unmatched else ''}{peak.false_alarm:.2g}"
            powers = [f"{each.power:.3f}" for each in series.levels if n == 0] or [""] * len(levels)
            rows.append(["" if n else name, f"{peak.period:.5g}", f"{peak.power:.3f}", chance, *powers])
    shared.show_table(rows)
