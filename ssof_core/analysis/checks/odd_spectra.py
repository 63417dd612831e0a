"""Checks of each exposure's spectrum against the others', for a flare, another star or foreign light."""

from collections.abc import Iterator, Sequence

import numpy as np

from ssof_core.analysis.checks.inputs import files_of
from ssof_core.analysis.checks.regression import Velocities, too_few_velocities, velocities_of
from ssof_core.analysis.checks.residuals import SHAPES, by_exposure, by_order, no_residuals, used_orders
from ssof_core.analysis.checks.suspects import Suspicion, judged, vouched
from ssof_core.analysis.indicators.cutouts import WINDOWS
from ssof_core.analysis.indicators.series import weighted_mean
from ssof_core.analysis.significance import FEWEST_TO_COMPARE, outlying, robust_sigma, sigmas
from ssof_core.data.series import FEWEST_EPOCHS
from ssof_core.plugin.checks import Check
from ssof_core.results.findings import Finding, Repair, caution, failure, named, passed, skipped
from ssof_core.results.orders import OrderResult
from ssof_core.results.run import Run

# An exposure's misfit, in units of the rms of the star's lines, is doubtful or wrong above these. Two M dwarfs of one
# type differ by 0.1, and exposures of one star, with their weather and activity, by up to about 0.03.
UNLIKE, VERY_UNLIKE = 0.05, 0.08
BEYOND_THE_REST = 3.0  # The misfit must be this many times the other exposures' too, or else the model is at fault.
# The noise of real spectra is known only to this factor in variance, from a thousand pixels or more.
NOISE_FACTOR, AMPLE_PIXELS = 1.3, 1000
MINORITY = 0.25  # Files of another star are left out if they are at most this share, and so cannot be the target.
FAINTEST_GLOW = 1.0  # Emission lines lower than the noise of a pixel move no velocity by its error.
CHROMOSPHERIC = ("s_index", *WINDOWS)


def flares(run: Run) -> dict[str, np.ndarray]:
    """Mark, for each chromospheric index, the exposures in which it lies far above that of the instrument's others."""
    instruments, found = np.array([info.instrument for info in run.exposures]), {}
    for name in filter(run.indicators.__contains__, CHROMOSPHERIC):
        column, high = run.indicators[name], np.zeros(len(run.rv), bool)
        for instrument in set(instruments[np.isfinite(column.value)]):
            own = np.where(instruments == instrument, column.value, np.nan)
            high |= outlying(own, column.error) & (own > np.nanmedian(own))
        if high.any():
            found[name] = high
    return found


def _flaring(run: Run) -> np.ndarray:
    return np.any([np.zeros(len(run.rv), bool), *flares(run).values()], axis=0)


class Flares(Check):
    """No exposure's chromospheric lines stand far above the others'."""

    name = "flares"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        if not run.indicators.keys() & CHROMOSPHERIC:
            yield skipped("the run has no index of a chromospheric line")
            return
        yield from too_few_velocities(run, FEWEST_TO_COMPARE)
        found = flares(run)
        for series in velocities_of(run):
            if not (own := {name: high[series.rows] for name, high in found.items() if high[series.rows].any()}):
                continue
            values = {name: run.indicators[name].value[series.rows] for name in own}
            factor = max(values[name][high].max() / np.nanmedian(values[name]) for name, high in own.items())
            flaring = np.any(list(own.values()), axis=0)
            files = series.files(flaring)
            seen = f"in {named(files)}, {', '.join(own)} rose by up to {factor - 1:.0%}, as in a flare"
            if vouched(series, series.predicted(~flaring))[flaring].all():
                yield passed(f"{seen}; the velocities agree with the others'", files)
            else:
                yield caution(f"{seen}; the indices and velocities are kept, but a flare can move a velocity", files)


class SameStar(Check):
    """Every exposure shows the same lines."""

    name = "same-star"

    def repair(self, run: Run) -> Iterator[Finding]:
        yield from no_residuals(run, "unlike")
        for used in used_orders(run).values():
            misfit = _misfit(run, used)
            # A flare's own continuum makes all lines shallower.
            if (odd := (misfit > 0) & ~_flaring(run)).any():
                yield _other_lines(run, used, np.where(odd, misfit, 0), np.isfinite(misfit).sum())


def _misfit(run: Run, used: Sequence[OrderResult]) -> np.ndarray:
    """Give the share of their depth by which each exposure's lines differ from the template's, (exposure,).

    It is 0 where that is usual or not significant, and NaN where it is not known.
    """
    # These are medians over the orders, since a wet night spoils only some.
    unlike, noise, lines, depth = (by_exposure(run, used, key) for key in ("unlike", "noise", "lines", "depth"))
    if not (known := np.isfinite(unlike + noise + lines + run.rv)).any():
        return np.nan * run.rv
    misfit = np.sqrt(np.maximum(unlike - noise, 0) / lines)
    # The lower quartile stands for the star itself, since up to half of the files may be of another.
    usual, usual_ratio = (np.quantile(each[known], 0.25) for each in (misfit, unlike / noise))
    if known.sum() < FEWEST_EPOCHS:  # One or two new exposures, measured against a stored run, have no usual value.
        usual, usual_ratio = 0.0, 2.0
    pixels = min(AMPLE_PIXELS, sum(np.count_nonzero(order.fit.snr) for order in used if order.fit) + 1)
    beyond_noise = unlike > noise * max(1, usual_ratio) * NOISE_FACTOR ** (AMPLE_PIXELS / pixels)
    odd = beyond_noise & (misfit > max(UNLIKE, BEYOND_THE_REST * usual))
    # At low S/N only the lines' mean depth can tell.
    depth = np.abs(depth - np.median(depth[known]))
    error = np.hypot(robust_sigma(depth[known]), np.sqrt(noise / lines / pixels))
    odd |= depth > np.maximum(UNLIKE, sigmas(known.sum(), freedom=known.sum()) * error)
    return np.where(known, odd * np.fmax(misfit, depth), np.nan)


def _other_lines(run: Run, used: Sequence[OrderResult], misfit: np.ndarray, exposures: int) -> Finding:
    borne_out = np.zeros(len(misfit), bool)
    for series in velocities_of(run):
        if (odd := misfit[series.rows] > 0).any() and odd.sum() <= MINORITY * len(odd):
            borne_out[series.rows] = vouched(series, series.predicted(~odd))
    files, wrong = files_of(run.exposures, misfit > 0), files_of(run.exposures, (misfit > VERY_UNLIKE) & ~borne_out)
    seen = f"differ from the template's by up to {misfit.max():.0%} of their depth"
    causes = "it may be another star under this name, or hold other light"
    if any(order.fit and order.fit.unfitted for order in used):
        causes = f"unless that is from the term that is not fitted, {causes}"
    text = f"the lines in {named(files)} {seen}: {causes}"
    if 0 < len(wrong) <= MINORITY * exposures:
        repairs = [Repair(file=file, reason=f"its lines {seen}: {causes}") for file in wrong]
        return caution(f"{text}; {len(wrong)} of the velocities are left out", files).replace(repairs=repairs)
    if borne_out[misfit > 0].all():
        return caution(f"{text}; the velocities agree with the others' and are kept, so check those files", files)
    return (failure if wrong else caution)(f"{text}; leave out such files", files)


class OddSpectra(Check):
    """No exposure holds emission lines, or has line shapes, that set it apart from the others."""

    name = "odd-spectra"

    def repair(self, run: Run) -> Iterator[Finding]:
        yield from list(too_few_velocities(run, FEWEST_TO_COMPARE)) or no_residuals(run, "width")
        orders = used_orders(run)
        for series in velocities_of(run):
            used = orders.get(series.instrument, [])
            glow = by_exposure(run, used, "glow")[series.rows]
            if (lit := outlying(glow) & (glow > FAINTEST_GLOW)).any():
                yield _with_emission(series.files(lit))
            yield from _line_shapes(run, used, series, lit)


def _with_emission(files: Sequence[str]) -> Finding:
    seen = "emission lines that the other exposures lack stand on the continuum, as from a calibration lamp or the sky"
    repairs = [Repair(file=file, reason=seen) for file in files]
    return caution(f"in {named(files)}, {seen}; their velocities are left out", files).replace(repairs=repairs)


def _line_shapes(run: Run, used: Sequence[OrderResult], series: Velocities, lit: np.ndarray) -> Iterator[Finding]:
    odd, significance = np.zeros(len(series.rv), bool), np.zeros(len(series.rv))
    for shape in SHAPES:
        value, error = weighted_mean(by_order(run, used, shape), by_order(run, used, f"{shape}_err"))[:, series.rows]
        if (own := outlying(value, error) & ~lit & ~_flaring(run)[series.rows]).any():
            odd, significance = odd | own, np.fmax(significance, np.abs(value - np.nanmedian(value)) / error)
    seen = "the lines have another shape than in the other exposures"
    # The star's own changes are what the user may have come for, so their velocities are left as they are.
    lasting = odd & (np.bincount(series.nights, odd)[series.nights] >= FEWEST_EPOCHS)
    if (stellar := odd if run.has_two_stars else lasting).any():
        causes = "a transit, an eclipse or a flare does that, and so do other light and a change of focus"
        files = series.files(stellar)
        yield caution(f"in {named(files)}, {seen}: {causes}; their velocities are kept", files)
    if (single := odd & ~stellar).any():
        # What changes the lines' shape by so many errors can move their centre by about as many.
        seen += ", as when light of another star or of the sky is mixed in, or the focus changes"
        yield from judged(series, [Suspicion(seen, single, harm=significance * series.error)])
