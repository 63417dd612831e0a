"""Checks of single exposures against their neighbours."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.special import bdtrc, chdtrc, ndtr

from ssof_core.analysis.checks.regression import FEWEST_FREE, Velocities, persistence, too_few_velocities, velocities_of
from ssof_core.analysis.significance import CONFIRMED, FALSE_ALARM, FEWEST_TO_COMPARE, robust_sigma, sigmas
from ssof_core.plugin.checks import Check
from ssof_core.results.findings import Finding, caution, failure, named, skipped
from ssof_core.results.run import Run

# A velocity is doubtful or wrong at these multiples of the others' scatter. One exposure at the periastron of an
# orbit with e = 0.6 can reach 15.
OUTLYING, WILD = 20.0, 50.0
WILD_SPEED = 1000.0  # m/s. A smaller departure could be a planet's, and so never fails.
FASTEST_ORBIT = 1.0  # days. Within a night, a star may truly move as fast as in an orbit of this period.
EXCESS = 2.0  # Scatter within nights is reported if it is this many times the errors.
ORBIT_DEGREE = 3  # A polynomial of this degree describes any such orbit for one night.
TRANSIT_LIKE = 0.8  # A night looks like a transit if one swing explains this share of its variance about a line.


class Outliers(Check):
    """No exposure's velocity lies far from all the others'."""

    name = "outliers"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        yield from too_few_velocities(run, 2)
        for series in velocities_of(run):
            for era in range(series.eras.max() + 1):
                if (rows := series.eras == era).sum() >= FEWEST_TO_COMPARE:
                    yield from _outliers(series, rows)
                else:
                    yield skipped(
                        f"{series.instrument} has fewer than {FEWEST_TO_COMPARE} velocities on one zero point"
                    )


def _outliers(series: Velocities, rows: np.ndarray) -> Iterator[Finding]:
    miss = series.rv - np.median(series.rv[rows])
    # The upper tercile, since a few nights of a real orbit can bunch so that the median misleads.
    scatter = np.hypot(np.quantile(np.abs(miss[rows]), 2 / 3, method="lower"), series.error)
    if not (odd := rows & (np.abs(miss) > OUTLYING * scatter)).any():
        return
    cause = "another star, a wrong wavelength solution or a wrong barycentric term is likelier than an eccentric orbit"
    if np.all(np.abs(miss / series.berv - 2)[odd] < 0.1):
        cause = "that is twice the Earth's velocity, so the barycentric term (z_bary) has the wrong sign there"
    wild = np.any(odd & (np.abs(miss) > np.maximum(WILD * scatter, WILD_SPEED)))
    yield (failure if wild else caution)(
        f"the velocity of {named(series.files(odd))} is up to "
        f"{np.abs(miss[odd]).max():.0f} m/s from the others', which scatter by {np.median(scatter[rows]):.1f}: "
        f"{cause}; check those files",
        series.files(odd),
    )


class Nights(Check):
    """Velocities of one night agree within their errors."""

    name = "nightly-scatter"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        yield from too_few_velocities(run, 2)
        for series in velocities_of(run):
            long_nights = np.flatnonzero(np.bincount(series.nights) > ORBIT_DEGREE + FEWEST_FREE).tolist()
            swinging = [n for n in long_nights if _swings(series.only(series.nights == n), len(long_nights))]
            if swinging:
                yield _about_swings(series, swinging)
            rv = series.rv.copy()
            for rows in (series.nights == n for n in long_nights):
                rv[rows] = _about_polynomial(series.only(rows), ORBIT_DEGREE)
            yield from _from_one_to_the_next(series, rv, ~np.isin(series.nights, swinging))


def _about_polynomial(night: Velocities, degree: int) -> np.ndarray:
    return night.rv - np.polyval(np.polyfit(night.time, night.rv, degree, w=1 / night.error), night.time)


def _swings(night: Velocities, nights: int) -> bool:
    """Tell whether one of so many `nights` departs from any orbit, and smoothly from one exposure to the next."""
    pulls, free = _about_polynomial(night, ORBIT_DEGREE) / night.error, len(night.rv) - ORBIT_DEGREE - 1
    departs = pulls @ pulls > EXCESS**2 * free and chdtrc(free, pulls @ pulls) * nights < FALSE_ALARM
    return bool(departs and persistence(pulls) * np.sqrt(len(pulls)) > sigmas(chance=CONFIRMED))


def _about_swings(series: Velocities, nights: list[int]) -> Finding:
    night = max((series.only(series.nights == n) for n in nights), key=lambda each: np.ptp(_about_polynomial(each, 1)))
    size, (share, hours) = np.ptp(_about_polynomial(night, 1)), _one_swing(night)
    more = f" (and {len(nights) - 1} more)" if nights[1:] else ""
    seen = f"in the night of {night.exposures[0].file}{more} the velocities leave a straight line"
    if share > TRANSIT_LIKE:
        cause = (
            f"once, for {hours:.1f} hours and by {size:.0f} m/s from peak to peak, as in a transit (the "
            "Rossiter-McLaughlin effect); give its ephemeris with --transit, and leave it out of an orbit"
        )
    else:
        cause = (
            f"smoothly, by {size:.1f} m/s from peak to peak; the velocities alone do not tell whether the star or the "
            "spectrograph moved, and their errors do not allow for it"
        )
    return caution(f"{seen} {cause}", series.files(np.isin(series.nights, nights)))


def _one_swing(night: Velocities) -> tuple[float, float]:
    """Fit a line with one excursion, of half a sine wave and a whole one, at the best start and length.

    Returns the share of the variance about a plain line that it explains, and its length in hours.
    """
    misfits = {}
    for start, length in product(np.linspace(-1.2, 1, 45), np.linspace(0.1, 1.6, 31)):
        phase = np.pi * np.clip((night.time - start) / length, 0, 1)
        design = np.column_stack([np.vander(night.time, 2), np.sin(phase), np.sin(2 * phase)]) / night.error[:, None]
        left = night.rv / night.error - design @ np.linalg.lstsq(design, night.rv / night.error)[0]
        misfits[left @ left] = length
    share = 1 - min(misfits) / np.sum((_about_polynomial(night, 1) / night.error) ** 2)
    return share, misfits[min(misfits)] * 12 * np.ptp(night.bjd)


def _from_one_to_the_next(series: Velocities, rv: np.ndarray, chosen: np.ndarray) -> Iterator[Finding]:
    """Compare each `chosen` exposure with the one before it. In `rv`, the long nights have their orbit taken out."""
    pairs = (np.diff(series.nights) == 0) & chosen[1:]
    if pairs.sum() < FEWEST_FREE:
        if chosen.all():
            yield skipped(f"too few of the {series.instrument} nights have two exposures")
        return
    # The star may truly move as fast as the fastest orbit would that made all of the series' scatter.
    motion = 2 * np.pi * np.std(series.rv) * np.diff(series.bjd) / FASTEST_ORBIT
    change, error = np.abs(np.diff(rv))[pairs], np.hypot(series.error[1:], series.error[:-1])[pairs]
    pulls = change / np.hypot(error, motion[pairs])
    chance = bdtrc(np.sum(pulls > EXCESS) - 1, len(pulls), 2 * ndtr(-EXCESS))
    if robust_sigma(pulls) > EXCESS and chance < FALSE_ALARM:
        yield caution(
            f"within nights the {series.instrument} velocities scatter by "
            f"{robust_sigma(change / error):.1f} times their errors; they alone do not tell whether the "
            "star or the spectrograph moves so fast, and an orbit needs a jitter"
        )
