"""`ssof lsf`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

lsf = typer.Typer(name="lsf", help="Measure the line-spread function.", no_args_is_help=True, rich_markup_mode=None)


@lsf.command()
def fit(
    paths: Annotated[list[str], typer.Argument(metavar="FILES", help="Comb frames: files, folders or globs.")],
    out: Annotated[Path, Option(metavar="FILE", help="The LSF file (JSON). A PNG plot is written beside it.")],
    by_date: Annotated[bool, Option("--by-date", help="Fit each night apart, so that the LSF varies in time.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file and its plot.")] = False,
) -> None:
    """Fit the line-spread function to laser-comb frames, for `ssof run --lsf`."""
    import numpy as np

    from ssof_core.cli.messages import show
    from ssof_core.data.base import SPEED_OF_LIGHT
    from ssof_core.lsf.comb.frames import fit_lsf, plot_path

    result = fit_lsf(paths, out=out, by_date=by_date, overwrite=overwrite)
    fits = result.measurements
    power = SPEED_OF_LIGHT / np.array([each.fwhm(np.linspace(*each.span, 33)) for each in fits])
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
    for label, value in rows.items():
        show(f"{label:16}{value}")
