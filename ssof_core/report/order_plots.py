"""Figures of one order. Each function gives None where the order has nothing to show."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ssof_core.report import columns, term_plots
from ssof_core.report.pixels import pixels_of
from ssof_core.report.spec import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    PINK,
    RED,
    ZERO,
    Panel,
    Plot,
    Rule,
    Trace,
    time_axis,
)
from ssof_core.results.orders import OrderResult
from ssof_core.results.run import Run

MASKS = {
    "masked": ("Masked", ORANGE),
    "lowered": ("Weight under half", PINK),
    "no_velocity": ("Not in velocities", GREEN),
}
STEADY_AIRMASS = 0.02  # Over a smaller range, as at a telescope of fixed altitude, a figure says that it shows nothing.
# The columns that may stand for each chromospheric index. The first that the run has is taken.
CHROMOSPHERE = {
    "Ca H&K": (("ca_k", "ca_h", "pipeline_caiihk", "pipeline_s_index"), BLUE),
    "Hα": (("halpha", "pipeline_ha06_1", "pipeline_h_alpha"), GREEN),
}
KINDS = {"stellar": RED, "telluric": GREEN}


def spectrum(run: Run, order: OrderResult) -> Plot | None:
    """Plot one exposure with the model that was taken, and each pixel's residuals and masks in all exposures."""
    sample, shown = pixels_of(order)
    if order.fit is None or not sample:
        return None
    x, flux, model, error = (sample[name].astype(float) for name in ("wavelength", "flux", "model", "error"))
    good = np.isfinite(error) & np.isfinite(flux - model)
    if not good.any():
        return None
    residual, error = np.where(good, [flux - model, error], np.nan)
    beside_masked = np.convolve(~good, np.ones(3), "same") > 0
    fluxes = [
        Trace("line", x, np.where(beside_masked, flux, np.nan), colour=ORANGE, label="Masked"),
        Trace("line", x, np.where(good, flux, np.nan), colour=GREY, label="Data"),
        Trace("line", x, model, colour=BLUE, label="Model"),
    ]
    low = min(np.percentile(flux[good], 0.2), model[good].min())
    high = max(np.percentile(flux[good], 99.8), 1.0)
    reach = 1.5 * np.percentile(np.abs(residual[good]) + error[good], 95)
    residuals = [Trace("band", x, error, colour=PALE, label="±1σ"), Trace("line", x, residual, colour=BLACK)]
    scatter = Trace("line", x, sample["scatter"], colour=BLACK)
    worst = max(4.0, 1.2 * np.percentile(np.nan_to_num(scatter.y).astype(float), 99.5))
    masks = [
        Trace("line", x, 100 * sample[name], colour=colour, label=label)
        for name, (label, colour) in MASKS.items()
        if name in sample
    ]
    file = run.exposures[order.exposures[sample["epoch"][0]]].file
    panels = [
        Panel(
            "Normalised flux",
            fluxes,
            title=file,
            height=1.6,
            limits=(low - 0.05 * (high - low), high + 0.1 * (high - low)),
        ),
        Panel("Data − model", residuals, (), f"Residuals of the {shown} model", 0.8, limits=(-reach, reach)),
        Panel("rms / σ", [scatter], [Rule("y", 1.0)], "Residuals of all exposures", 0.7, (0, worst)),
        Panel("Exposures (%)", masks, title="Masks", height=0.7, limits=(-5, 105)),
    ]
    if order.fit.models[order.fit.reductions[shown]].telluric:
        panels.insert(2, Panel("Transmission", [Trace("line", x, sample["telluric"], colour=GREEN)], height=0.7))
    caption = f"The upper panels show {file} with the order's {shown} model"
    if shown == order.reduction:
        caption += ", which is the one that was taken."
    else:
        caption += f". The {order.reduction} model was taken, but this run kept none of its residuals."
    return Plot("Data, model and masks", "Observed wavelength (Å)", panels, caption)


def stellar(run: Run, order: OrderResult) -> Plot | None:
    return _vectors(order, "stellar", "Wavelength in the template's frame (Å)")


def telluric(run: Run, order: OrderResult) -> Plot | None:
    return _vectors(order, "telluric", "Observed wavelength (Å)")


def scores(run: Run, order: OrderResult) -> Plot | None:
    time, label = time_axis(run.bjd)
    return _against(run, order, time, "Velocities and scores against time", label)


def activity(run: Run, order: OrderResult) -> Plot | None:
    """Plot each stellar feature's scores beside the chromospheric indices (paper, §4.2)."""
    if order.model is None or not len((star := order.model.stellar).features):
        return None
    (time, label), known, panels = time_axis(run.bjd), columns.indicators(run), []
    time = time[order.exposures]
    for n, (score, error) in enumerate(zip(star.scores.T, star.score_err.T, strict=True)):
        for line, (names, colour) in CHROMOSPHERE.items():
            if (name := next(filter(known.__contains__, names), None)) is None:
                continue
            index, index_err = known[name].value[order.exposures], known[name].error
            both = np.isfinite(score + index)
            if both.sum() < 3 or not (np.ptp(score[both]) and np.ptp(index[both])):
                continue
            r = np.corrcoef(score[both], index[both])[0, 1]
            scale = np.copysign(score[both].std() / index[both].std(), r)  # A feature's sign is arbitrary.
            scaled = score[both].mean() + scale * (index - index[both].mean())
            scaled_err = None if index_err is None else abs(scale) * index_err[order.exposures]
            traces = [
                Trace("points", time, score, error, KINDS["stellar"], "Scores", order.exposures),
                Trace("rings", time, scaled, scaled_err, colour, f"{line} ({name})", order.exposures),
            ]
            panels.append(Panel(f"Stellar {n}", traces, title=f"r = {r:+.2f}"))
    caption = "Each index is scaled to the mean and the rms of the scores, and turned over where r is negative."
    return Plot("Stellar scores beside Ca H&K and Hα", label, panels, caption) if panels else None


def airmass(run: Run, order: OrderResult) -> Plot | None:
    values = np.array([each.airmass for each in run.exposures], dtype=float)
    plot = _against(run, order, values, "Velocities and scores against airmass", "Airmass")
    if plot and np.nanmax(values) - np.nanmin(values) < STEADY_AIRMASS:
        return replace(plot, caption="The airmass hardly changes, so nothing here can be put down to it.")
    return plot


def search(run: Run, order: OrderResult) -> Plot | None:
    if order.fit is None or order.model is None or len(order.fit.candidates) < 2:
        return None
    tried, steps = order.fit.candidates, np.arange(len(order.fit.candidates), dtype=float)
    counts = [(each.k_telluric, each.k_stellar) for each in tried]
    taken = [
        Rule("x", n, "taken")
        for n, each in enumerate(counts)
        if each == (order.model.k_telluric, order.model.k_stellar)
    ]

    def path(name: str, colour: str, label: str, above_least: bool = False) -> list[Trace]:
        values = np.array([getattr(each, name) for each in tried], dtype=float)
        values = 1 + values - np.fmin.reduce(values) if above_least else np.where(values > 0, values, np.nan)
        return [Trace("line", steps, values, colour=colour), Trace("points", steps, values, None, colour, label)]

    criteria = path("aic", BLUE, "AIC", True) + path("bic", RED, "BIC", True)
    scatter = path("rv_rms", BLUE, "All exposures") + path("intra_night_rms", RED, "Within nights")
    panels = [
        Panel("1 + Δ", criteria, taken, "Information criteria, above their least", log=True),
        Panel("RV rms (m/s)", scatter, [replace(rule, label="") for rule in taken], log=True),
    ]
    names = [f"{'–' if k_telluric is None else k_telluric}, {k_stellar}" for k_telluric, k_stellar in counts]
    caption = "The models stand in the sequence in which they were fitted. A dash means no telluric model."
    return Plot("Path of the model search", "Telluric, stellar features", panels, caption, categories=names)


def _importance(order: OrderResult, kind: str, feature: int) -> str:
    shares = order.model.delta_chi2.get(kind) if order.model else None
    return "" if shares is None else f"Δχ² = {shares[feature]:.3g}"


def _vectors(order: OrderResult, kind: str, label: str) -> Plot | None:
    if (component := getattr(order.model, kind, None)) is None:
        return None
    shown = component.seen
    x = component.wavelength[shown]
    panels = [Panel("Template", [Trace("line", x, component.template[shown], colour=BLACK)], height=1.1)]
    for n, (feature, score) in enumerate(zip(component.features, component.scores.T, strict=True)):
        spread = np.nanstd(score) if np.isfinite(score).any() else 0.0
        trace = Trace("line", x, spread * feature[shown], colour=KINDS[kind])
        panels.append(Panel(f"Feature {n}", [trace], title=_importance(order, kind, n), height=0.7))
    title, caption = f"{kind.capitalize()} template", "This is the spectrum before the line-spread function."
    if len(panels) > 1:
        title += " and features"
        flux = "ln flux" if component.form == "log-linear" else "flux"
        caption += f" A feature is shown as the change in {flux} for one standard deviation of its scores."
        caption += " Δχ² is 1 − χ² / (χ² with its scores at zero)." * bool(panels[1].title)
    return Plot(title, label, panels, caption)


def _against(run: Run, order: OrderResult, of_exposures: np.ndarray, title: str, label: str) -> Plot | None:
    if (model := order.model) is None:
        return None
    x = np.where(np.isfinite(model.rv), of_exposures[order.exposures], np.nan)
    if not np.isfinite(x).any():
        return None
    own, error = order.velocities()
    own, combined = own - order.zero_point, run.rv[order.exposures]
    name, rv = ("RV − combined (m/s)", own - combined) if np.isfinite(combined).any() else ("RV (m/s)", own)
    panels = [Panel(name, [Trace("points", x, rv, error, index=order.exposures)], ZERO)]
    for kind, colour in KINDS.items():
        if component := getattr(order.model, kind, None):
            for n, (score, error) in enumerate(zip(component.scores.T, component.score_err.T, strict=True)):
                trace = Trace("points", x, score, error, colour, index=order.exposures)
                panels.append(Panel(f"{kind.capitalize()} {n}", [trace], title=_importance(order, kind, n), height=0.7))
    return Plot(title, label, panels)


ORDER_PLOTS: dict[str, Callable[[Run, OrderResult], Plot | None]] = {
    "spectrum": spectrum,
    "stellar": stellar,
    "telluric": telluric,
    "scores": scores,
    "activity": activity,
    "airmass": airmass,
    "terms": term_plots.by_exposure,
    "lasting": term_plots.lasting,
    "search": search,
}
