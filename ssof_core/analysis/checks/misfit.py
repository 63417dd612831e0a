"""Checks of how the model fits the spectra: as a whole, and exposure by exposure."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ssof_core.analysis.checks.orders import DOUBTFUL, numbers, used_orders
from ssof_core.analysis.checks.residuals import by_exposure, measured
from ssof_core.analysis.combine.key_orders import POOR_FIT, order_series
from ssof_core.analysis.combine.stack import Series
from ssof_core.data.noise import NORMAL_MEDIAN
from ssof_core.plugin.checks import Check
from ssof_core.plugin.registry import registry
from ssof_core.results.findings import Finding, caution, failure, named
from ssof_core.results.orders import OrderResult
from ssof_core.results.run import Run

# Factors on a variance. Real pipelines' are good to about 2, and the second makes the errors 3 times wrong.
DOUBTFUL_SCALE, WRONG_SCALE = 2.5, 9.0
RESAMPLED = 4.0  # by which the variance of resampled pixels may have been raised, for the noise that they share
STRUCTURED = 2.0  # variance of the residuals over that of their noise
# An exposure's misfit in units of the rms of the star's lines. Two M dwarfs of one type differ by 0.1 of that, and
# exposures of one star, with their weather and activity, by up to about 0.03.
UNLIKE, VERY_UNLIKE = 0.05, 0.08
DEPTH_SIGMAS, FEWEST_PIXELS = 8.0, 1000
FEWEST_TO_COMPARE = 3  # exposures
BEYOND_THE_REST = 3.0  # times the other exposures' misfit
BEYOND_NOISE = 1.3  # variance of the misfit over that of the noise; below it, the noise's own error could make it


def _files(run: Run, chosen: np.ndarray) -> str:
    return named([run.exposures[index].file for index in np.flatnonzero(chosen)])


class ErrorScale(Check):
    """The residuals are as large as the variances say."""

    name = "error-scale"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        for instrument, used in used_orders(run).items():
            chi2, noise = (by_exposure(run, used, key) for key in ("chi2", "noise"))
            known = np.isfinite(chi2) & np.isfinite(run.rv)
            chi2 *= [RESAMPLED if info.resampled else 1 for info in run.exposures]
            # Smoothing lowers only the noise from pixel to pixel, and a misfit raises only χ².
            for word, factor in (("large", 1 / np.maximum(chi2, noise)), ("small", np.minimum(chi2, noise))):
                odd = known & (factor > DOUBTFUL_SCALE)
                if odd.sum() <= known.sum() / 2:  # single exposures scatter about the typical one
                    odd &= (factor > WRONG_SCALE / 2) & (chi2 < STRUCTURED * noise)
                if not odd.any():
                    continue
                most, typical = odd.sum() > known.sum() / 2, np.median(factor[odd])
                # The fit raises a variance that is too small to match the residuals, but never lowers one.
                effect = "so are the velocities' errors" if word == "large" else "the fit raised them to match"
                yield (failure if most and word == "large" and typical > WRONG_SCALE else caution)(
                    f"the variances of {f'most {instrument} exposures' if most else _files(run, odd)} are "
                    f"{typical:.2g} times too {word} for the residuals, and {effect}; check the files' gain, and that "
                    "the variance is the square of the error"
                )


class ModelFit(Check):
    """The model describes the spectra."""

    name = "model-fit"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        for instrument, used in used_orders(run).items():
            yield from _unfitted(run, used)
            resampled = any(info.resampled for info in run.exposures if info.instrument == instrument)
            if poor := [order for order in used if _fits_badly(order, resampled) and _had_no_choice(run, order)]:
                yield caution(
                    f"{instrument}: these orders are used although their spectra fit badly: {numbers(poor)}; their "
                    "errors cannot be trusted, so look at their residuals in the report"
                )


def _unfitted(run: Run, used: Sequence[OrderResult]) -> Iterator[Finding]:
    """Terms that the residuals ask for. Where the user barred them, an order that was left out is a witness too."""
    instrument = used[0].instrument
    barred = run.instrument_configs.get(instrument, run.config).model.terms is not None
    askers: dict[str, list[OrderResult]] = {}
    gains: Counter[str] = Counter()
    for order in run.orders:
        if order.fit and order.instrument == instrument and (order.used or barred):
            for name, gain in order.fit.unfitted.items():
                askers.setdefault(name, []).append(order)
                gains[name] += round(gain)
    if not gains:
        return
    # One effect makes other terms look useful too, so the strongest leads.
    (name, gain), *others = gains.most_common()
    entry = registry().entries("terms").get(name)
    symptom = (entry and entry.value.symptom) or "something that the model lacks"
    also = f"; they ask less strongly for {', '.join(other for other, _ in others)}" if others else ""
    advice = "run without --terms" if barred and run.measured_against is None else "look at them in the report"
    yield caution(
        f"the residuals of {instrument} order {numbers(askers[name])} look like {symptom}, and the term {name} is not "
        f"fitted (it would gain {gain} in chi-square{also}); the errors cannot be trusted, so {advice}"
    )


def _fits_badly(order: OrderResult, resampled: bool) -> bool:
    """Beyond what variances on the wrong scale would explain."""
    assert order.model is not None
    noise = 1.0 if resampled else next((np.nanmedian(found.get("noise", 1)) for _, found in measured([order])), 1.0)
    return order.model.reduced_chi2 > max(POOR_FIT, STRUCTURED * noise)


def _had_no_choice(run: Run, order: OrderResult) -> bool:
    """A simpler model is now and then taken by chance, in place of one that fits and whose velocities are good."""
    assert order.fit is not None
    best = order_series(order, "best", len(run.rv))
    if best is None or order.fit.best.reduced_chi2 > POOR_FIT:
        return True
    return best.disagreement(Series(np.nan_to_num(run.rv), np.nan_to_num(run.rv_err**-2))) > DOUBTFUL**2


class SameStar(Check):
    """Every exposure shows the same lines."""

    name = "same-star"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        for used in used_orders(run).values():
            yield from _unlike(run, used)


def _unlike(run: Run, used: Sequence[OrderResult]) -> Iterator[Finding]:
    # Medians over the orders, since a flare or a wet night spoils only some.
    unlike, noise, lines = (by_exposure(run, used, key) for key in ("unlike", "noise", "lines"))
    if not (known := np.isfinite(unlike + noise + lines) & np.isfinite(run.rv)).any():
        return
    misfit = np.sqrt(np.maximum(unlike - noise, 0) / lines)
    # The lower quartile stands for the star itself, since up to half of the files may be of another.
    usual, usual_ratio = (np.quantile(each[known], 0.25) for each in (misfit, unlike / noise))
    if known.sum() < FEWEST_TO_COMPARE:
        usual, usual_ratio = 0.0, STRUCTURED
    pixels = min(FEWEST_PIXELS, sum(np.count_nonzero(order.fit.snr) for order in used if order.fit) + 1)
    beyond = max(1, usual_ratio) * BEYOND_NOISE ** (FEWEST_PIXELS / pixels)  # few pixels tell the noise poorly
    odd = known & (misfit > max(UNLIKE, BEYOND_THE_REST * usual)) & (unlike > beyond * noise)
    # At low S/N only the lines' mean depth can tell.
    depth = by_exposure(run, used, "depth")
    depth = np.abs(depth - np.median(depth[known]))
    error = np.hypot(np.median(depth[known]) / NORMAL_MEDIAN, np.sqrt(noise / lines / pixels))
    odd |= known & (depth > np.maximum(UNLIKE, DEPTH_SIGMAS * error))
    misfit = np.fmax(misfit, depth)
    if odd.any():
        lacking = any(order.fit and order.fit.unfitted for order in used)
        unless = "unless that is from the term that is not fitted, " if lacking else ""
        yield (failure if misfit[odd].max() > VERY_UNLIKE else caution)(
            f"the lines in {_files(run, odd)} differ from the template's by up to {misfit[odd].max():.0%} of their "
            f"depth: {unless}it may be another star under this name, or hold other light; leave out such files"
        )
