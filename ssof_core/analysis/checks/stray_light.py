"""The check for a second set of a star's lines, a companion's or the Moon's, in the residuals."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from ssof_core.analysis.checks.residuals import LAGS, MOST_EPOCHS, STEP, SWINGS, no_residuals, summaries, used_orders
from ssof_core.analysis.significance import CONFIRMED, robust_sigma, sigmas
from ssof_core.plugin.checks import Check
from ssof_core.results.findings import Finding, caution, failure, named
from ssof_core.results.orders import OrderResult
from ssof_core.results.run import Run

# Lines are about three steps wide, so a cross-correlation has this many independent values. Its scatter is taken from
# their median, which is as good as the standard deviation of 37% as many.
INDEPENDENT = len(LAGS) / 3
SIGNIFICANT = sigmas(trials=INDEPENDENT * MOST_EPOCHS, freedom=0.37 * INDEPENDENT)  # This is about 7.5.
CORE = 12_000.0  # m/s. The star's own changes show within two line widths of it, so no second star is sought there.
ON_TRACK = 2 * STEP  # Sunlight from the Moon or the sky lies within 1.5 km/s of the observer's frame.
LIGHTEST = 1.4  # A companion swings by 1 + 1/q times the star's own motion, so this allows mass ratios q up to 2.5.
FEWEST_DETECTIONS = 3  # It takes this many exposures to tell which frame a second set of lines keeps to.


class StrayLight(Check):
    """The residuals hold no second set of stellar lines."""

    name = "stray-light"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        yield from no_residuals(run, "information")
        for used in used_orders(run).values():
            if found := _companion(run, used) or _like_the_star(run, used):
                yield found


def _companion(run: Run, used: Sequence[OrderResult]) -> Finding | None:
    """Look for lines of any kind that move against the star."""
    curves = [found["coherence"] for _, found in summaries(used, "coherence")]
    if not curves:
        return None
    own = np.nanstd(run.rv[np.unique(np.concatenate([order.exposures for order in used]))])
    coherence = np.mean(curves, axis=0)
    # The star's own changes add up at no swing, and the atmosphere's at minus the star's own.
    far = np.abs(SWINGS) > max(CORE / 2, LIGHTEST * own)
    if far.sum() < len(SWINGS) / 4:
        return None
    pulls = coherence - np.median(coherence[far])
    pulls /= robust_sigma(pulls[far])
    peaks = np.where(far & _is_peak(pulls), pulls, 0)
    best = peaks.argmax()
    if SWINGS[best] > 0 or peaks[best] < max(SIGNIFICANT, 2 * peaks[SWINGS > 0].max()):
        return None
    return failure(
        f"the {used[0].instrument} residuals hold a second star's lines, which move against the first's as for a mass "
        f"ratio of about {own / (-SWINGS[best] - own):.2g}; the velocities and errors cannot be trusted: {_advice(run)}"
    )


def _like_the_star(run: Run, used: Sequence[OrderResult]) -> Finding | None:
    """Look for lines like the star's own, at any velocity beyond its core."""
    rows, share = _shares(run, used)
    if not len(rows):
        return None
    pulls, instrument = share / robust_sigma(share)[:, None], used[0].instrument
    peaks = np.where((np.abs(LAGS) > CORE) & _is_peak(pulls), pulls, 0)
    # A change of the star's own lines has side lobes, which are lower than its core.
    seen = peaks.max(axis=1) > np.maximum(SIGNIFICANT, np.abs(pulls).max(axis=1) / 2)
    for n in np.flatnonzero(seen):
        alone = np.where(np.arange(len(run.rv)) == rows[n], 0.0, np.nan)
        seen[n] = not _is_of_one_order(used, alone, peaks[n].argmax())
    lag, flux = LAGS[peaks.argmax(axis=1)][seen], share[np.arange(len(rows)), peaks.argmax(axis=1)][seen]
    files = [run.exposures[row].file for row in rows[seen][np.argsort(-flux)]]
    # Where the observer's frame lies among the lags, but for the star's unknown absolute velocity.
    observer = np.array([run.exposures[row].berv for row in rows], dtype=float) - run.rv[rows]
    many = len(files) >= FEWEST_DETECTIONS
    if many and not _is_still(lag - observer[seen], lag):
        return failure(
            f"{len(files)} of {len(rows)} {instrument} spectra show a second star's lines, from "
            f"{lag.min() / 1000:+.0f} to {lag.max() / 1000:+.0f} km/s; the velocities and errors cannot be trusted: "
            f"{_advice(run)}",
            files,
        )
    shift = np.full(len(run.rv), np.nan)
    shift[rows] = observer - np.median(observer)
    stacked = _stacked_peak(np.where(np.abs(LAGS) > CORE, pulls, 0), shift[rows])
    if many or (stacked is not None and not _is_of_one_order(used, shift, stacked)):
        return caution(
            f"the {instrument} residuals hold a star's lines that are fixed in the observer's frame"
            f"{f', most of all in {named(files)}' if files else ''}: moonlight or twilight. Where they blend with the "
            "star's, the errors cannot be trusted; leave out the bright nights",
            files,
        )
    if files:
        return caution(
            f"the residuals of {named(files)} hold a second set of a star's lines, {lag[flux.argmax()] / 1000:+.0f} "
            "km/s away; so few exposures cannot tell the Moon from a neighbour, a companion or the previous target, "
            "but their errors cannot be trusted",
            files,
        )
    return None


def _advice(run: Run) -> str:
    return "look for an eclipse or a third star" if run.has_two_stars else "run with --stars 2"


def _is_peak(values: np.ndarray) -> np.ndarray:
    return values == maximum_filter1d(values, 7)


def _shares(run: Run, used: Sequence[OrderResult]) -> tuple[np.ndarray, np.ndarray]:
    """Give the exposures that were cross-correlated, and the share of a second star in each, (exposure, lag)."""
    correlation, information = np.zeros((len(run.rv), len(LAGS))), np.zeros(len(run.rv))
    for order, found in summaries(used, "epochs"):
        correlation[order.exposures[found["epochs"]]] += found["correlation"]
        information[order.exposures[found["epochs"]]] += found["information"]
    rows = np.flatnonzero((information > 0) & np.isfinite(run.rv) & correlation.any(axis=1))
    return rows, correlation[rows] / information[rows, None]


def _is_still(in_observers_frame: np.ndarray, in_stars_frame: np.ndarray) -> bool:
    """Tell whether most peaks keep to one place in the observer's frame, and more than do in the star's."""
    ours, theirs = (
        np.mean(np.abs(each - np.median(each)) <= ON_TRACK) for each in (in_observers_frame, in_stars_frame)
    )
    return bool(ours > 2 / 3 and ours >= theirs)


def _stacked_peak(pulls: np.ndarray, shift: np.ndarray) -> int | None:
    """Find the index of the lag at which the exposures, (exposure, lag), add up to a significant peak, if any."""
    if not np.ptp(shift) > CORE:
        return None
    total = _stacked(pulls, shift)
    return int(total.argmax()) if total.max() > SIGNIFICANT * max(robust_sigma(total), np.sqrt(len(pulls))) else None


def _stacked(curves: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Add up `curves`, (exposure, lag), each moved by its own `shift` in m/s."""
    moved = (np.interp(LAGS + by, LAGS, curve, left=0, right=0) for curve, by in zip(curves, shift, strict=True))
    return sum(moved, np.zeros(len(LAGS)))


def _is_of_one_order(used: Sequence[OrderResult], shift: np.ndarray, lag: int) -> bool:
    """Tell whether a peak comes from one order, while the others would show such light and do not.

    A misfit of one strong line correlates with every other strong line of its order, but a second star is in all
    orders. `shift`, (exposure,), moves each exposure before they are added, and is NaN for those that do not count.
    """
    curves, information = [], []
    for order, found in summaries(used, "epochs"):
        if (own := np.isfinite(by := shift[order.exposures[found["epochs"]]])).any():
            curves.append(_stacked(found["correlation"][own], by[own]))
            information.append(found["information"][own].sum())
    if len(curves) < 2:
        return False
    top = np.argmax([curve[lag] for curve in curves])
    share = np.sum(curves, axis=0)[lag] / sum(information)
    others = np.delete(curves, top, axis=0).sum(axis=0) / np.delete(information, top).sum()
    tolerance = sigmas(chance=CONFIRMED) * robust_sigma(others)
    return bool(others[lag] < min(tolerance, share - tolerance))
