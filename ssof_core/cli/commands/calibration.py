"""`ssof lsf fit` and `ssof tellurics build`: what is measured once for an instrument, and then serves many runs."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import ssof_core
from ssof_core.cli import options, terminal
from ssof_core.cli.terminal import show
from ssof_core.data.errors import order_ranges

lsf = typer.Typer(name="lsf", help="Measure the line-spread function.", no_args_is_help=True, rich_markup_mode=None)
tellurics = typer.Typer(name="tellurics", help="Make telluric libraries.", no_args_is_help=True, rich_markup_mode=None)


@tellurics.command()
def build(
    paths: options.Paths,
    out: Annotated[Path, Option(metavar="FILE", help="The library file (HDF5).")],
    config: options.ConfigFile = None,
    instrument: options.Reader = None,
    orders: options.Orders = None,
    lsf: Annotated[str | None, Option(metavar="FILE", help="From `ssof lsf fit`. Default: nominal.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit one atmosphere to several stars of one instrument, for `ssof run --tellurics`."""
    options.use_one_thread()

    model = None if lsf is None else {"lsf_files": [lsf]}
    settings = options.settings(
        config, instrument, orders=options.parse_orders(orders), model=model, workers=workers, scheduler=scheduler
    )
    with terminal.fitting() as progress:
        library = ssof_core.build_tellurics(paths, settings, out=out, overwrite=overwrite, progress=progress)

    rows = {
        "Instrument": library.instrument,
        "Stars": ", ".join(sorted({star or "(no name)" for order in library.orders for star in order.stars})),
        "Exposures kept": f"{len(library.exposures)} of {len(library.exposures) + len(library.rejected)} files",
    }
    for state in ("modelled", "clear", "failed"):
        rows[f"Orders {state}"] = order_ranges({each.order for each in library.orders if each.state == state}) or "none"
    terminal.show_rows(rows | {"Library": out})
    for rejection in library.rejected:
        show(f"Left out: {rejection.file}: {rejection.reason}")
    terminal.show_warnings(f"order {each.order}: {each.reason}" for each in library.orders if each.reason)
    terminal.show_warnings(library.warnings)


@lsf.command()
def fit(
    paths: Annotated[list[str], Argument(metavar="FILES", help="Comb frames: files, folders or globs.")],
    out: Annotated[Path, Option(metavar="FILE", help="The LSF file (JSON). A PNG plot is written beside it.")],
    by_date: Annotated[bool, Option("--by-date", help="Fit each night apart, so that the LSF varies in time.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file and its plot.")] = False,
) -> None:
    """Fit the line-spread function to laser-comb frames, for `ssof run --lsf`."""
    import numpy as np

    from ssof_core.lsf.comb.frames import fit_lsf, plot_path

    result = fit_lsf(paths, out=out, by_date=by_date, overwrite=overwrite)
    fits = result.measurements
    power = ssof_core.SPEED_OF_LIGHT / np.array([each.fwhm(np.linspace(*each.span, 33)) for each in fits])
    chi2, gaussian_chi2 = np.median([(each.reduced_chi2, each.gaussian_reduced_chi2) for each in fits], axis=0)
    rows = {
        "Instrument": f"{result.instrument}, {result.fibre} fibre",
        "Frames": f"{len(result.frames)}, fitted as {len({each.jd for each in fits})} date(s)",
        "Orders measured": f"{len({each.order for each in fits})}, from {sum(each.lines for each in fits)} lines",
        "Orders borrowed": ", ".join(map(str, result.borrowed)) or "none",
        "Resolving power": f"{np.median(power):,.0f} (median; {power.min():,.0f} to {power.max():,.0f})",
        "Reduced chi2": f"{chi2:.2f} (median; a plain Gaussian gives {gaussian_chi2:.2f})",
        "Results": f"{out}, {plot_path(out)}",
    }
    terminal.show_rows(rows)
