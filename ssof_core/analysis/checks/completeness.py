"""Checks of what the fits lost or could not do."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import mode

import numpy as np

from ssof_core.analysis.checks.residuals import by_exposure
from ssof_core.analysis.combine.dropping import DROPPED
from ssof_core.analysis.combine.key_orders import POOR_FIT
from ssof_core.data.base import SPEED_OF_LIGHT, grouped
from ssof_core.plugin.checks import Check
from ssof_core.results.findings import Finding, caution, failure, named, named_orders
from ssof_core.results.orders import OrderResult
from ssof_core.results.record import Rejection
from ssof_core.results.run import Run

CRASH = re.compile(r"\b\w+(Error|Exception): ")  # `reason_for` names an exception's class only if nothing foresaw it.
AMPLE_RANGE = 5000.0  # m/s rms. No fit needs more barycentric velocity than this. It only words a warning.


def with_unmeasured(run: Run) -> list[Rejection]:
    """List the files that were rejected before the fits, and those that have no velocity after them."""
    used = [order for order in run.orders if order.used]
    chi2, noise = (by_exposure(run, used, key) for key in ("unlike", "noise"))
    left_out = _left_out(run)

    def reason(index: int) -> str:
        if run.exposures[index].file in left_out:
            return left_out[run.exposures[index].file]
        if run.exposures[index].file in run.config.combine.drop_exposures:
            return DROPPED
        holders = [order for order in run.orders if index in order.exposures]
        if not holders:
            return "it holds none of the orders that were fitted"
        if not any(order.used for order in holders):
            return "none of its orders is used; orders.csv gives their reasons"
        if chi2[index] > POOR_FIT * noise[index]:
            cause = "its lines do not match the other exposures' (another star under this name, or a faulty frame)"
        elif np.isfinite(chi2[index]):
            cause = (
                "it is far noisier than its variance says" if noise[index] > POOR_FIT else "its fit did not converge"
            )
        elif np.isfinite(chi2).any():
            cause = "it has no usable pixels"
        else:  # the residuals were not measured
            cause = "it may be of another star, or have no usable pixels"
        return f"no order gave it a velocity: {cause}"

    unmeasured = [
        Rejection(file=run.exposures[index].file, reason=reason(index), stage="fit")
        for index in np.flatnonzero(np.isnan(run.rv)).tolist()
    ]
    return sorted([*(each for each in run.rejected if each.stage != "fit"), *unmeasured], key=lambda each: each.file)


def _left_out(run: Run) -> dict[str, str]:
    """Give the reason for each file whose velocity a check left out."""
    return {each.file: each.reason for found in run.checks for each in found.repairs if each.shift is None}


def unreadable(rejected: Sequence[Rejection]) -> Iterator[Finding]:
    """Give a caution if any of the files that seem to be spectra could not be read."""
    if lost := [each for each in rejected if each.stage == "reading"]:
        files = [each.file for each in lost]
        yield caution(
            f"{len(lost)} file(s) could not be read and are left out: {named(files)} ({lost[0].reason})", files
        )


class Completeness(Check):
    """Every spectrum was read, and each that went into the fits has a velocity."""

    name = "completeness"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        yield from unreadable(run.rejected)
        if broken := [order for order in run.orders if not order.lost and CRASH.search(order.reason)]:
            yield caution(
                f"{len(broken)} order(s) met a fault in the code; order {broken[0].order}: {broken[0].reason}",
                orders=broken,
            )
        if lost := [order for order in run.orders if order.lost]:
            yield caution(
                f"the velocities lack {len(lost)} order(s); order {lost[0].order} was {lost[0].reason}", orders=lost
            )
        explained = {DROPPED, *_left_out(run).values()}
        if not np.isfinite(run.rv).any():
            yield failure(f"there are no velocities: {_stage_that_lost_them(run)}")
        elif missing := [each for each in run.rejected if each.stage == "fit" and each.reason not in explained]:
            alike = [each.file for each in missing if each.reason == missing[0].reason]
            others = f"; rejected.csv has {len(missing) - len(alike)} more" if len(missing) > len(alike) else ""
            yield caution(f"{named(alike)}: {missing[0].reason}{others}", (each.file for each in missing))


def _stage_that_lost_them(run: Run) -> str:
    def stage(order: OrderResult) -> str:
        if order.lost or order.unprepared:
            return "the machine" if order.lost else "preprocessing"
        return "the combination" if order.model and not order.model.fault else "the fit"

    return "; ".join(
        f"{name} lost {len(own)} order(s) ({mode(order.reason for order in own) or 'no exposure was measured'})"
        for name, own in grouped(run.orders, stage).items()
    )


class Fits(Check):
    """Each order had the data to be fitted in full."""

    name = "order-fits"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        givers: dict[tuple[str, str], list[OrderResult]] = defaultdict(list)
        for order in run.orders:
            for warning in _warnings(run, order):
                givers[order.instrument, warning].append(order)
        for (instrument, text), orders in givers.items():
            yield caution(f"{instrument} order {named_orders(each.order for each in orders)}: {text}", orders=orders)


def _warnings(run: Run, order: OrderResult) -> tuple[str, ...]:
    """Give an order's warnings, with the true cause where the fit blames a barycentric range that is in fact ample."""
    if (fit := order.fit) is None:
        return ()
    if not fit.short_range or fit.z_bary is None or SPEED_OF_LIGHT * np.std(fit.z_bary) < AMPLE_RANGE:
        return fit.warnings
    weight = np.nan_to_num(by_exposure(run, [order], "lines"))
    if weight.max() > weight.sum() / 2:
        cause = f"{run.exposures[weight.argmax()].file} outweighs all other exposures; check its variance"
    else:
        cause = "its lines keep to the observer's frame, as a gas cell's do; or the barycentric term is wrong"
    return f"the barycentric range is ample, yet no telluric template could be fitted: {cause}", *fit.warnings
