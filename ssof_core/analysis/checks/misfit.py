"""Checks of how well the model fits the spectra, and of the variances that the files state."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ssof_core.analysis.checks.inputs import files_of
from ssof_core.analysis.checks.orders import DOUBTFUL, numbers
from ssof_core.analysis.checks.residuals import ResidualSummary, by_exposure, no_residuals, used_orders
from ssof_core.analysis.combine.key_orders import POOR_FIT, order_series
from ssof_core.analysis.combine.stack import Series
from ssof_core.data.transit import in_transit
from ssof_core.plugin.checks import Check
from ssof_core.plugin.registry import registry
from ssof_core.results.findings import Finding, caution, failure, named, skipped
from ssof_core.results.orders import OrderResult
from ssof_core.results.run import Run

# A variance is doubtful or wrong beyond these factors. Real pipelines' are good to about 2, and the second makes the
# errors 3 times wrong.
DOUBTFUL_SCALE, WRONG_SCALE = 2.5, 9.0
RESAMPLED = 4.0  # The variance of resampled pixels may have been raised by this factor, for the noise that they share.
STRUCTURED = 2.0  # Residuals whose variance is this many times that of their noise show a misfit, not a wrong variance.


class ErrorScale(Check):
    """The residuals are as large as the variances say."""

    name = "error-scale"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        yield from no_residuals(run, "chi2")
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
                files = files_of(run.exposures, odd)
                # The fit raises a variance that is too small to match the residuals, but never lowers one.
                effect = "so are the velocities' errors" if word == "large" else "the fit raised them to match"
                yield (failure if most and word == "large" and typical > WRONG_SCALE else caution)(
                    f"the variances of {f'most {instrument} exposures' if most else named(files)} are "
                    f"{typical:.2g} times too {word} for the residuals, and {effect}; check the files' gain, and that "
                    "the variance is the square of the error",
                    files,
                )


class ModelFit(Check):
    """The model describes the spectra."""

    name = "model-fit"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        if not used_orders(run):
            yield skipped("no order is used")
        for instrument, used in used_orders(run).items():
            if in_transit(run.config.transit, run.exposures).any():
                yield skipped("terms that are not fitted cannot be told from the shadow of the transiting planet")
            else:
                yield from _unfitted(run, used)
            resampled = any(info.resampled for info in run.exposures if info.instrument == instrument)
            if poor := [order for order in used if _fits_badly(order, resampled) and _had_no_choice(run, order)]:
                yield caution(
                    f"{instrument}: these orders are used although their spectra fit badly: {numbers(poor)}; their "
                    "errors cannot be trusted, so look at their residuals in the report",
                    orders=poor,
                )


def _unfitted(run: Run, used: Sequence[OrderResult]) -> Iterator[Finding]:
    """Report the terms that the residuals ask for. Where the user barred them, unused orders count too."""
    instrument = used[0].instrument
    barred = run.instrument_configs.get(instrument, run.config).model.terms is not None
    orders = [order for order in run.orders if order.instrument == instrument] if barred else used
    if not (gains := sum((Counter(order.fit.unfitted) for order in orders if order.fit), Counter[str]())):
        return
    # One effect makes other terms look useful too, so the strongest leads.
    (name, gain), *others = gains.most_common()
    askers = [order for order in orders if order.fit and name in order.fit.unfitted]
    entry = registry().entries("terms").get(name)
    symptom = (entry and entry.value.symptom) or "something that the model lacks"
    also = f"; they ask less strongly for {', '.join(other for other, _ in others)}" if others else ""
    advice = "run without --terms" if barred and run.measured_against is None else "look at them in the report"
    yield caution(
        f"the residuals of {instrument} order {numbers(askers)} look like {symptom}, and the term {name} is not "
        f"fitted (it would gain {gain:.0f} in chi-square{also}); the errors cannot be trusted, so {advice}",
        orders=askers,
    )


def _fits_badly(order: OrderResult, resampled: bool) -> bool:
    """Tell whether an order's χ² is higher than variances on the wrong scale would explain."""
    assert order.model is not None
    noise = 1.0 if resampled else np.nanmedian(order.measured(ResidualSummary.name).get("noise", 1))
    return order.model.reduced_chi2 > max(POOR_FIT, STRUCTURED * noise)


def _had_no_choice(run: Run, order: OrderResult) -> bool:
    """Tell whether the order's best model is bad too. A simpler one is now and then taken in its place by chance."""
    assert order.fit is not None
    best = order_series(order, "best", len(run.rv))
    if best is None or order.fit.best.reduced_chi2 > POOR_FIT:
        return True
    return best.disagreement(Series(np.nan_to_num(run.rv), np.nan_to_num(run.rv_err**-2))) > DOUBTFUL**2
