"""`ssof orbit`"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ssof_core.cli import table_options as shared
from ssof_core.cli.messages import show

if TYPE_CHECKING:
    from ssof_core.analysis.planets.results import OrbitFit


ROWS = {
    "period": ("Period (d)", 1),
    "semi_amplitude": ("K (m/s)", 1),
    "eccentricity": ("e", 1),
    "omega": ("omega (deg)", math.degrees(1)),
    "periastron": ("Periastron (BJD)", 1),
    "conjunction": ("Conjunction (BJD)", 1),
}


def orbit(
    source: shared.Source,
    period: Annotated[
        list[float] | None, Option(metavar="DAYS", help="A planet's rough period. May be repeated.")
    ] = None,
    planets: Annotated[
        int | None, Option(metavar="N", min=0, help="How many; those with no --period are sought.")
    ] = None,
    circular: Annotated[bool, Option("--circular", help="Hold every eccentricity at zero.")] = False,
    glom: Annotated[bool, Option("--glom", help="Fit stellar activity too, as a Gaussian process.")] = False,
    indicator: Annotated[
        list[str] | None, Option(metavar="NAME", help="An indicator that shares that process. May be repeated.")
    ] = None,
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
    """Fit Keplerian orbits. For a run, the result is stored as DIR/orbit.json unless --out is given."""
    from ssof_core.analysis.planets.orbit import fit_orbit
    from ssof_core.read.tables.headings import column_name
    from ssof_core.store.planets import ORBIT_FILE, check_target, save_result
    from ssof_core.store.velocities import load_velocities, run_folder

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
    if out is None and (folder := run_folder(source)):
        out = folder / ORBIT_FILE
    if out is not None:
        shared.refuse_own_input(source, out)
        check_target(out, overwrite)
    with shared.naming(source):
        fit = fit_orbit(
            table,
            period or (),
            planets=planets,
            circular=circular,
            glom=glom,
            indicators=names,
            min_period=min_period,
            max_period=max_period,
        )
    _show_planets(fit)
    _show_noise(fit)
    for warning in fit.warnings:
        show(f"Warning: {warning}")
    if out is not None:
        save_result(fit, out)
        show(f"Results: {out}")
        if (folder := run_folder(source)) and out.resolve() == (folder / ORBIT_FILE).resolve():
            _refresh_report(source, folder)


def _refresh_report(source: Path, folder: Path) -> None:
    from ssof_core.report.page import try_report
    from ssof_core.store.results import load

    try_report(load(source), folder)


def _show_planets(fit: "OrbitFit") -> None:
    table = fit.table
    rms = math.sqrt(((fit.residuals() / table.rv_err) ** 2).sum() / (table.rv_err**-2).sum())
    show(f"{len(table.bjd)} velocities ({table.column}); weighted rms of the residuals {rms:.2f} m/s")
    show(f"ln likelihood {fit.log_likelihood:.2f}; BIC {fit.bic:.2f}\n")
    if fit.planets:
        rows = [["Planet", *(str(n + 1) for n in range(len(fit.planets)))]]
        for name, (label, factor) in ROWS.items():
            cells = (_measured(getattr(each, name), getattr(each, f"{name}_err"), factor) for each in fit.planets)
            rows.append([label, *cells])
        shared.show_table(rows)
        show("")


def _show_noise(fit: "OrbitFit") -> None:
    rows = [["Series", "Instrument", "Offset", "Jitter"]]
    for each in fit.zero_points:
        figures = _measured(each.offset, each.offset_err), _measured(each.jitter, each.jitter_err)
        rows.append([each.series, f"{each.instrument} {each.era}".strip() or "-", *figures])
    shared.show_table(rows)
    if fit.glom:
        show(f"\nGLOM length {_measured(fit.glom.length, fit.glom.length_err)} d")
        terms = ([name, *(f"{value:.3g}" for value in values)] for name, values in fit.glom.coefficients.items())
        shared.show_table([["Series", "X", "dX/dt", "d2X/dt2"], *terms])


def _measured(value: float, error: float | None, factor: float = 1) -> str:
    """To two digits of the error."""
    if not error:
        return f"{value * factor:.11g}"
    decimals = max(1 - math.floor(math.log10(error * factor)), 0)
    return f"{value * factor:.{decimals}f} +/- {error * factor:.{decimals}f}"
