"""Figures of a whole run. Each function gives None where the run has nothing to show."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ssof_core.data.transit import in_transit
from ssof_core.data.velocities import SECOND_STAR
from ssof_core.report import columns, term_plots
from ssof_core.report.line_plots import single_lines
from ssof_core.report.periodograms import periodograms
from ssof_core.report.spec import BLUE, GREEN, GREY, RED, ZERO, Panel, Plot, Rule, Trace, grouped_points, time_axis
from ssof_core.results.run import Run
from ssof_core.results.tables import about_means, order_figures

GASES = ("water", "oxygen")
LINE_SHAPES = ("fwhm", "contrast", "bis", "convection", "dtemp")
TRANSIT_REACH = 4  # The figure of a transit reaches this many times as far from its middle as the contacts.


def velocities(run: Run) -> Plot | None:
    if not np.isfinite(run.rv).any():
        return None
    panels = [Panel("RV (m/s)", columns.against_time(run, run.rv, run.rv_err), ZERO, height=1.8)]
    if second := run.terms.get(SECOND_STAR):
        points = columns.against_time(run, second.value, second.error)
        panels.append(Panel("RV (m/s)", points, ZERO, f"The second star, {SECOND_STAR}", 1.2))
    return Plot("Radial velocities", time_axis(run.bjd)[1], panels)


def clean(run: Run) -> Plot | None:
    found = columns.velocities(run).get("rv_clean")
    if found is None:
        return None
    panels = [
        Panel("Clean RV (m/s)", columns.against_time(run, found.value, found.error), ZERO, height=1.5),
        Panel("Removed (m/s)", columns.against_time(run, run.rv - found.value, None), ZERO),
    ]
    terms = ", ".join(f"{name} ({slope:.3g} m/s per unit)" for name, slope in run.activity_terms.items())
    return Plot("Velocities less activity", time_axis(run.bjd)[1], panels, f"rv_clean is rv less what follows {terms}.")


def nightly_zero_points(run: Run) -> Plot | None:
    if run.nzp is None or run.rv_nzp is None or not np.isfinite(run.rv_nzp).any():
        return None
    panels = [
        Panel("rv_nzp (m/s)", columns.against_time(run, run.rv_nzp, run.rv_nzp_err), ZERO, height=1.5),
        Panel("nzp (m/s)", columns.against_time(run, run.nzp.value, run.nzp.error), ZERO),
    ]
    caption = "rv_nzp is rv less nzp, the zero point of the night as the survey's other stars give it."
    return Plot("Velocities less the nightly zero points", time_axis(run.bjd)[1], panels, caption)


def pipeline(run: Run) -> Plot | None:
    theirs = columns.pipeline_velocities(run)
    known = np.isfinite(theirs.value)
    if not known.any():
        return None
    (time, label), index, groups = time_axis(run.bjd), np.arange(len(known)), columns.zero_points(run)
    both = [
        Trace("rings", time, theirs.value, theirs.error, RED, "Instrument's pipeline", index),
        Trace("points", time, run.rv, run.rv_err, BLUE, "SSOF", index),
    ]
    difference = Trace("points", time, theirs.value - run.rv, None, GREY, index=index)
    panels = [Panel("RV (m/s)", both, ZERO, height=1.5), Panel("Pipeline − SSOF (m/s)", [difference], ZERO)]
    caption = (
        f"On the {known.sum()} exposures that have both, the rms is {columns.scatter(theirs.value, groups):.2f} m/s "
        f"for the pipeline and {columns.scatter(np.where(known, run.rv, np.nan), groups):.2f} m/s for SSOF. "
        "The pipeline's values are only shifted to our zero point, so they may still hold the secular acceleration."
    )
    return Plot("The pipeline's own velocities", label, panels, caption)


def indicators(run: Run, names: Sequence[str] | None = None, title: str = "Indicators") -> Plot | None:
    """Plot the indicators of these `names` against time, or by default all of them."""
    panels = [
        Panel(
            columns.UNITS.get(name, ""),
            columns.against_time(run, each.value, each.error),
            title=_with_correlation(run, name, each.value),
            height=0.7,
        )
        for name, each in columns.indicators(run).items()
        if names is None or name in names
    ]
    caption = "They are named as in rv.csv. r is Pearson's correlation with rv, within each instrument and era."
    return Plot(title, time_axis(run.bjd)[1], panels, caption) if panels else None


def atmosphere(run: Run) -> Plot | None:
    """Plot the columns of gas against the airmass, and the velocities too, which should follow neither."""
    airmass = np.array([each.airmass for each in run.exposures], dtype=float)
    gases = {name: each for name, each in columns.indicators(run).items() if name in GASES}
    if not gases or not np.isfinite(airmass).any():
        return None
    groups, index = columns.zero_points(run), np.arange(len(airmass))
    panels = [
        Panel("Column", grouped_points(groups, airmass, gas.value, gas.error, index), title=name)
        for name, gas in gases.items()
    ]
    title = _with_correlation(run, "rv against airmass", airmass)
    panels.append(Panel("RV (m/s)", grouped_points(groups, airmass, run.rv, run.rv_err, index), ZERO, title))
    caption = (
        "The columns are along the line of sight, with a mean of zero and a variance of one. Oxygen should follow the "
        "airmass closely, and water the weather too. Velocities that follow the airmass may hold some of the air."
    )
    return Plot("The atmosphere against airmass", "Airmass", panels, caption)


def transit(run: Run) -> Plot | None:
    """Plot the velocities and the shape of the lines through the transits, folded on the planet's period."""
    if (ephemeris := run.config.transit) is None:
        return None
    hours, contact = 24 * ephemeris.days_from_middle(run.bjd), 12 * ephemeris.duration
    near, inside = np.abs(hours) < TRANSIT_REACH * contact, in_transit(ephemeris, run.exposures)
    if not np.isfinite(run.rv[near]).any():
        return None
    series = {"rv": columns.velocities(run)["rv"]}
    series |= {name: each for name, each in columns.indicators(run).items() if name in ("fwhm", "bis")}
    panels, contacts = [], [Rule("x", -contact), Rule("x", contact)]
    for name, each in series.items():
        every = Trace("points", hours, each.value, each.error, BLUE, "Out of transit", np.arange(len(hours)))
        traces = [every.only(near & ~inside), replace(every.only(near & inside), colour=RED, label="In transit")]
        panels.append(Panel("m/s", traces, contacts, name, 1.6 if name == "rv" else 0.8))
    caption = (
        "The dashed lines are the first and last contacts. The models were learnt out of transit, and the velocities "
        "keep the orbit and the Rossiter–McLaughlin effect. “ssof export --format transit” gives the residual spectra."
    )
    return Plot("The transit", "Hours from the middle of the transit", panels, caption)


def orders(run: Run) -> Plot | None:
    rows = [order_figures(order) for order in run.orders]
    if not any(row.get("rv_rms") is not None for row in rows):
        return None
    centre, used = columns.order_centres(run), np.array([order.used for order in run.orders])

    def points(key: str, colour: str, label: str = "", factor: float = 1, nudge: float = 0) -> list[Trace]:
        values = factor * np.array([row.get(key) for row in rows], dtype=float)
        every = Trace("points", centre + nudge, values, None, colour, label, np.arange(len(rows)), "order")
        return [every.only(used), replace(every.only(~used), kind="rings", label="")]

    precision = points("rv_rms", BLUE, "RV rms") + points("median_rv_err", RED, "Median error")
    nudge = (np.nanmax(centre) - np.nanmin(centre)) / 300  # Equal counts would hide one another.
    features = points("k_telluric", GREEN, "Telluric", nudge=nudge) + points("k_stellar", RED, "Stellar", nudge=-nudge)
    most = max(row.get(key) or 0 for row in rows for key in ("k_stellar", "k_telluric"))
    panels = [
        Panel("m/s", precision, height=1.5, log=True),
        Panel("Residual rms (%)", points("residual_rms", BLUE, factor=100), log=True),
        Panel("Features", features, height=0.8, limits=(-0.5, max(most, 3) + 0.5)),
    ]
    return Plot("Orders against wavelength", "Wavelength (Å)", panels, "Hollow points are orders that were left out.")


def _with_correlation(run: Run, name: str, value: np.ndarray) -> str:
    known = np.isfinite(value + run.rv)
    groups = np.array(columns.zero_points(run))[known]
    pair = np.array([about_means(each[known], groups) for each in (value, run.rv)])
    if known.sum() < len(set(groups)) + 2 or not np.ptp(pair, axis=1).all():
        return name
    return f"{name}, r = {np.corrcoef(pair)[0, 1]:+.2f}"


RUN_PLOTS: dict[str, Callable[[Run], Plot | None]] = {
    "velocities": velocities,
    "clean": clean,
    "nzp": nightly_zero_points,
    "pipeline": pipeline,
    "periodograms": periodograms,
    "indicators": indicators,
    "atmosphere": atmosphere,
    "lines": single_lines,
    "transit": transit,
    "terms": term_plots.pooled,
    "orders": orders,
}
