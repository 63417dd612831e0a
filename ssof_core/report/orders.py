"""The table of the orders, and the page that opens for each of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssof_core.report import term_plots
from ssof_core.report.order_plots import ORDER_PLOTS, search
from ssof_core.report.parts import Badge, Figures, Line, Link, Notice, Part, Section, Table, link_to
from ssof_core.results import tables
from ssof_core.results.orders import OrderResult
from ssof_core.results.run import Run

ORDERS_BYTES = 14_000_000  # The plots of all orders share this, so that the page can still be sent by email.
FIGURES = {
    "RV rms (m/s)": ".2f",
    "Median error (m/s)": ".2f",
    "Residual rms (%)": ".2f",
    "Reduced χ² of spectra": ".2f",
}
FEATURES = {"Telluric features": "d", "Stellar features": "d"}
NO_TELLURIC = "A dash under telluric features means that the model has no atmosphere."


def order_address(order: OrderResult) -> str:
    return "/".join(map(str, order.identity))


def order_links(run: Run) -> list[Link]:
    """Link to each order by its number, with its instrument and slice only where they are needed."""
    several = len({order.instrument for order in run.orders}) > 1
    sliced = {(order.instrument, order.order) for order in run.orders if order.slice}
    return [
        link_to(
            "order",
            order_address(order),
            f"{order.instrument} " * several
            + str(order.order)
            + f" slice {order.slice}" * ((order.instrument, order.order) in sliced),
        )
        for order in run.orders
    ]


def orders_table(run: Run) -> Table:
    headings = {"Order": "", "Used": "", "Range (Å)": "", **FIGURES, **FEATURES, "Error scale": ".2f", "Remarks": ""}
    rows = [
        [link, _use(order), _span(order), *_figures(order), order.error_scale if order.used else None, order.reason]
        for link, order in zip(order_links(run), run.orders, strict=True)
    ]
    note = (
        "The figures are those of the model that was taken, or of the best model if the order was left out. "
        f"{NO_TELLURIC} The velocities of the other orders are judged against those of the key orders, by a χ² of "
        "their own. The error scale is the factor on an order's errors in the combination."
    )
    return Table("orders.csv", headings, rows, note, stored=True, style="prose")


def order_page(run: Run, order: OrderResult, warnings: Sequence[Notice]) -> list[Part]:
    """Tell how an order was used and why, and show its figures. `warnings` are those of the run that concern it."""
    if order.used:
        use = Notice(
            "caution" if order.reason else "pass", "Used as a key order" if order.key else "Used", order.reason
        )
    else:
        use = Notice("fail", "Left out", order.reason)
    if order.fit is None:
        return [use, *warnings]
    constants = "; ".join(
        f"{title} = {', '.join(f'{value:.4f}' for value in values)}"
        for title, values in term_plots.constants(order).items()
    )
    plots = [make(run, order) for make in ORDER_PLOTS.values() if make is not search]
    return [
        use,
        *warnings,
        *(Notice("caution", "", text) for text in order.fit.warnings),
        _models(order),
        None if plots[0] else Line("No pixels were kept, so the data and the masks are not shown.", style="note"),
        Figures(plots, ORDERS_BYTES // len(run.orders)),
        constants and f"The terms' constants are {constants}.",
        _search(run, order),
    ]


def _models(order: OrderResult) -> Table:
    """Set the model that was taken beside the others that were kept, all measured as in the table of the orders."""
    assert order.fit is not None
    rows, reductions, role = [], order.fit.reductions, "taken" if order.used else "shown"
    for index, model in enumerate(order.fit.models):
        if names := [name for name, own in reductions.items() if own == index]:
            name = Badge(f"{order.reduction}, {role}", "remark") if order.reduction in names else min(names, key=len)
            rows.append([name, *_figures(order.replace(reduction=names[0])), ", ".join(sorted(model.terms))])
    note = f"{_span(order)} Å. The best model is the one that the search ranked first, by its fit to the spectra."
    file = f"models-{order_address(order).replace('/', '-')}.csv"
    return Table(file, {"Model": "", **FIGURES, **FEATURES, "Terms": ""}, rows, note)


def _search(run: Run, order: OrderResult) -> Section | None:
    assert order.fit is not None
    if not (tried := order.fit.candidates):
        return None
    headings = FEATURES | {"χ²": ".0f", "Parameters": "d", "AIC": ".0f", "BIC": ".0f"}
    headings |= {"RV rms in the search (m/s)": ".2f", "Within nights (m/s)": ".2f"}
    rows = [
        [c.k_telluric, c.k_stellar, c.chi2, c.parameters, c.aic, c.bic, c.rv_rms or None, c.intra_night_rms or None]
        for c in tried
    ]
    note = (
        "These figures differ from the final ones above. The search stops each fit early, and it comes before the "
        f"terms, such as a shift of the wavelengths, are pooled across orders. χ² is not reduced. {NO_TELLURIC}"
    )
    table = Table("candidates.csv", headings, rows, note, stored=True)
    return Section("The model search", f"{len(tried)} tried", [table, Figures([search(run, order)])])


def _use(order: OrderResult) -> str:
    if not order.used:
        return Badge("no", "fail")
    word = "key" if order.key else "yes"
    return Badge(word, "caution") if order.reason else word


def _span(order: OrderResult) -> str:
    return f"{order.fit.wavelength.min():.0f}–{order.fit.wavelength.max():.0f}" if order.fit else ""


def _figures(order: OrderResult) -> list[Any]:
    """Give the columns FIGURES and FEATURES, as orders.csv has them."""
    found = tables.order_figures(order)
    found["residual_rms"] = 100 * found.get("residual_rms", np.nan)
    names = "rv_rms", "median_rv_err", "residual_rms", "reduced_chi2", "k_telluric", "k_stellar"
    return [found.get(name) for name in names]
