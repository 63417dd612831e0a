"""Telling wind from a small error of the wavelengths, which no single order can do.

Both move the telluric lines. Only an error of the wavelengths moves the star's lines too, so the velocities of all
orders together tell which it was.
"""

from collections.abc import Iterator

import numpy as np

from ssof_core.analysis.checks.regression import too_few_velocities, velocities_of
from ssof_core.analysis.checks.trends import FEWEST_FOR_SLOPE
from ssof_core.plugin.checks import Check
from ssof_core.results.findings import Finding, Repair, caution, skipped
from ssof_core.results.run import Run

WIND = "wind_velocity"


class WindOrShift(Check):
    """The velocities do not follow the small shifts of the telluric lines."""

    name = "telluric-shifts"

    def repair(self, run: Run) -> Iterator[Finding]:
        if not any(order.used and order.model and order.model.telluric for order in run.orders):
            yield skipped("no order that is used has a telluric model")
        if WIND not in run.terms:
            return
        yield from too_few_velocities(run, FEWEST_FOR_SLOPE)
        for series in velocities_of(run):
            wind, error = (np.nan_to_num(each[series.rows]) for each in (run.terms[WIND].value, run.terms[WIND].error))
            slope = series.follow(wind) if wind.any() else None
            if slope is None or slope.value < 0:
                continue
            # The slope is the share of the lines' motion, by variance, that comes from the wavelengths.
            share, reason = min(slope.value, 1.0), "its wavelengths are shifted, as its telluric lines show"
            errors = np.hypot(share * error, slope.error * wind)
            repairs = [
                Repair(file=info.file, reason=reason, shift=-share * value, shift_err=own, is_zero_point=True)
                for info, value, own in zip(series.exposures, wind, errors, strict=True)
            ]
            yield caution(
                f"the {series.instrument} velocities follow the telluric lines' shifts of {wind.std():.0f} m/s rms, "
                f"with a slope of {slope.value:.2f} +/- {slope.error:.2f}. Wind would not move the star, so the "
                "wavelengths are in error, and that is taken out"
            ).replace(repairs=repairs)
