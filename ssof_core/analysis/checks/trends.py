"""Checks that the velocities follow nothing that the star cannot know of."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ssof_core.analysis.checks.regression import FEWEST_FREE, Slope, Velocities, too_few_velocities, velocities_of
from ssof_core.analysis.significance import FALSE_ALARM
from ssof_core.planets.sinusoids import SIDEREAL_DAY, YEAR
from ssof_core.plugin.checks import Check
from ssof_core.results.findings import Finding, caution, failure, skipped
from ssof_core.results.run import Run
from ssof_core.results.tables import about_means

NEW_MOON, MONTH = 2_451_550.1, 29.530589  # The Julian date of a new Moon, and the days to the next.
MOON = "the Moon's phase"
UNSEEN_MOONLIGHT = 10.0  # Moonlight that moved the velocities by more errors than this would show in the residuals.
# A slope against the Earth's velocity that is within NEAR of one of these, and makes most of the scatter, is no planet.
CAUSES = {
    1: "they are locked on to lines that are fixed in the observer's frame, a gas cell's or the atmosphere's, or else "
    "the barycentric correction was made twice; leave out the orders with such lines, or add spectra of another season",
    2: "the barycentric term (z_bary) has the wrong sign; correct it in the files",
}
NEAR = 0.15
PARTLY_LOCKED = 0.5  # The star's own lines pull the first slope down, but to no less while the others outweigh them.
MOST_OF_THE_SCATTER = 0.9  # Such a slope counts only if the velocities' correlation with the Earth's exceeds this.
STEEP = 0.02  # A steeper slope fails. It is 600 m/s over the year, which takes a brown dwarf in step with the Earth.
# A yearly signal is the Earth's only if its part out of phase is under this share of the part in phase. One planet of a
# year's period in eight is so too.
OUT_OF_PHASE = 0.2
LARGE_YEARLY = 300.0  # m/s. It takes ten Jupiters at 1 au, or the barycentric term of a date half a day out.
FEWEST_BESIDE_STEP = 4  # A step needs this many nights on either side.
STEP_HEIGHT = 4.0  # A step must be this many times the scatter. A long orbit seen in seasons makes lower ones.
FEWEST_FOR_SLOPE = FEWEST_FREE + 4  # A slope is tested beside an offset, a trend and a curvature.


class EarthMotion(Check):
    """The velocities do not follow the Earth's."""

    name = "earth-motion"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        yield from too_few_velocities(run, FEWEST_FOR_SLOPE)
        for series in velocities_of(run):
            if not np.ptp(series.berv) > 0:
                yield skipped(f"the {series.instrument} barycentric terms are not recorded, or do not vary")
            elif found := _gross(series) or _gross(_unshifted(run, series)) or _slight(series) or _yearly(series):
                yield found


def _unshifted(run: Run, series: Velocities) -> Velocities:
    """Undo any fitted shifts of the wavelengths in a short series, where a cell's lines may have passed for the star's.

    The star's own lines then pass for the air's, and the shifts that they give hide what the velocities follow.
    """
    shifts = {
        block.unknowns.column_name(term, name)
        for order in run.orders
        if order.model and order.fit and order.fit.short_range
        for term, name, block in order.model.blocks("shift")
    }
    moved = sum(np.nan_to_num(run.terms[name].value[series.rows]) for name in shifts & run.terms.keys())
    return replace(series, rv=series.rv - moved)


def _gross(series: Velocities) -> Finding | None:
    """Look for velocities that are once or twice the Earth's, which shows even within a week."""
    slope = np.polyfit(series.berv, series.rv, 1)[0]
    size = slope * np.std(series.berv)
    if len(series.rv) > 2 and size > max(MOST_OF_THE_SCATTER * np.std(series.rv), 3 * np.median(series.error)):
        # A long orbit can match that line by chance, but not the Earth's daily turn about it.
        daily = series.slope(series.berv, [series.time, series.time**2, series.time**3])
        for multiple, cause in CAUSES.items():
            least = PARTLY_LOCKED if multiple == 1 else multiple * (1 - NEAR)
            if least < slope < multiple * (1 + NEAR) and daily.value + 3 * daily.error > multiple / 2:
                return failure(f"{_follow(series, slope)}: {cause}")
    return None


def _slight(series: Velocities) -> Finding | None:
    """Look for any smaller slope against the Earth's velocity that is in phase with it."""
    ahead = _quarter_year_ahead(series)
    if (slope := series.follow(series.berv, [ahead])) is None or _is_orbit(series, slope):
        return None
    other = series.slope(ahead, [series.berv, series.time])
    if abs(other.value) > max(OUT_OF_PHASE * abs(slope.value), 3 * other.error):
        return None
    if abs(slope.value) > STEEP:
        cause = "the barycentric term is wrong, or lines that are fixed in the observer's frame pull them"
        return failure(f"{_follow(series, slope.value)}: {cause}; check z_bary, and compare the orders in order_rv.csv")
    return caution(
        f"{_follow(series, slope.value)}: the barycentric term may be slightly wrong (c = 3e5 km/s gives -0.00069), or "
        "telluric lines or flaws of the detector pull them; rule those out before claiming a one-year planet"
    )


def _is_orbit(series: Velocities, slope: Slope) -> bool:
    """Whether the star's own orbit is the likelier cause of a slope against the Earth's velocity.

    No wrong term is steeper than one with the wrong sign. And where much of a stellar orbit is left over, which is
    not noise, a few seasons give a slope by chance that only seems significant.
    """
    size = abs(slope.value) * np.std(series.berv)
    left_over = slope.scatter > max(LARGE_YEARLY, 3 * np.median(series.error), size / 10)
    return bool(abs(slope.value) > max(CAUSES) * (1 + NEAR) or left_over)


def _yearly(series: Velocities) -> Finding | None:
    """Look for a large signal of one year at any phase, such as a wrong position or date makes."""
    if np.ptp(series.bjd) < 0.75 * YEAR:
        return None
    angle = 2 * np.pi * series.bjd / YEAR
    cos, sin = np.cos(angle), np.sin(angle)
    parts = series.slope(cos, [sin]), series.slope(sin, [cos])
    amplitude = np.hypot(parts[0].value, parts[1].value)
    if amplitude < max(LARGE_YEARLY, parts[0].scatter) or min(part.chance for part in parts) > FALSE_ALARM:
        return None
    return caution(
        f"the {series.instrument} velocities vary by {amplitude:.0f} m/s with a period near one year: unless the star "
        "has such a companion, the barycentric term is for another position or date; recompute it"
    )


def _quarter_year_ahead(series: Velocities) -> np.ndarray:
    angle = 2 * np.pi * series.bjd / YEAR
    waves = np.column_stack([np.cos(angle), np.sin(angle)])
    cos, sin = np.linalg.lstsq(waves, series.berv)[0]
    return waves @ [sin, -cos]


def _follow(series: Velocities, slope: float) -> str:
    size = abs(slope) * np.std(series.berv)
    return f"the {series.instrument} velocities follow the Earth's, {slope:.2g} times over ({size:.1f} m/s rms)"


class Conditions(Check):
    """The velocities follow neither the airmass, the hour, the S/N nor the Moon."""

    name = "conditions"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        yield from too_few_velocities(run, FEWEST_FOR_SLOPE)
        for series in velocities_of(run):
            conditions, sizes = _conditions(series), {}
            for name, (quantity, _) in conditions.items():
                size = abs(slope.value) * np.std(quantity) if (slope := series.follow(quantity)) else 0.0
                if size and not (name == MOON and size > UNSEEN_MOONLIGHT * np.median(series.error)):
                    sizes[name] = size
            if sizes:
                # The airmass, the hour and the S/N go together, so one cause can make the velocities follow all three.
                first, *others = sorted(sizes, key=sizes.__getitem__, reverse=True)
                also = f"; they also follow {' and '.join(others)}, so the cause may lie there" if others else ""
                seen = f"the {series.instrument} velocities follow {first} ({sizes[first]:.1f} m/s rms)"
                yield caution(f"{seen}: {conditions[first][1]}{also}")


def _conditions(series: Velocities) -> dict[str, tuple[np.ndarray, str]]:
    airmass, snr = np.array([(info.airmass, info.snr) for info in series.exposures], dtype=float).T
    # Stars are observed near the meridian or near midnight. The clock that fits better is nearer the hour angle.
    dials = [np.exp(2j * np.pi * (series.bjd / day % 1)) for day in (1, SIDEREAL_DAY)]
    dial = max(dials, key=lambda each: abs(each.mean()))
    return {
        "the airmass": (
            airmass,
            "telluric lines or atmospheric dispersion may pull them; compare the orders in order_rv.csv",
        ),
        "the hour of the night": (
            np.angle(dial * dial.mean().conj()),
            "the barycentric term may be for another site or time, or the spectrograph drifts; check both",
        ),
        "the S/N": (
            np.log(snr),
            "charge-transfer losses or an unsubtracted background may shift faint spectra; fit a term in snr of rv.csv",
        ),
        MOON: (
            np.cos(2 * np.pi * (series.bjd - NEW_MOON) / MONTH),
            "that is moonlight, or the star's own rotation or planet near 29.5 days; try without the bright nights",
        ),
    }


class Steps(Check):
    """The velocities make no step."""

    name = "steps"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        yield from too_few_velocities(run, 2)
        for series in velocities_of(run):
            yield from _between_eras(series)
            yield from _within_eras(series)


def _between_eras(series: Velocities) -> Iterator[Finding]:
    eras = list(dict.fromkeys(info.era for info in series.exposures))
    if len(eras) < 2:
        return
    later = [np.array([eras.index(info.era) >= n for info in series.exposures], float) for n in range(1, len(eras))]
    plain = [info.replace(era="") for info in series.exposures]
    joined = replace(series, exposures=plain)
    planet = joined.planet(later)
    for n, step in enumerate(later):
        slope = joined.slope(step, [*later[:n], *later[n + 1 :], *planet])
        if slope.chance < FALSE_ALARM:
            yield caution(
                f"the {series.instrument} velocities step by {slope.value:+.1f} +/- {slope.error:.1f} m/s from era "
                f"{eras[n]!r} to {eras[n + 1]!r}, and the step is left in; fit an offset for each era"
            )


def _within_eras(series: Velocities) -> Iterator[Finding]:
    places = np.arange(FEWEST_BESIDE_STEP, series.nights.max() + 2 - FEWEST_BESIDE_STEP)
    if not len(places):
        yield skipped(f"{series.instrument} has fewer than the {2 * FEWEST_BESIDE_STEP} nights that can show a step")
        return
    centred = about_means(series.rv, series.eras)
    count, total = (np.cumsum(np.bincount(series.nights, each))[places - 1] for each in (None, centred))
    after = series.nights >= places[np.argmax(total**2 / (count * (len(centred) - count)))]
    slope = series.follow(after.astype(float), [series.time**3, series.time**4, series.time**5], trials=len(places))
    if slope and abs(slope.value) > STEP_HEIGHT * slope.scatter:
        yield caution(
            f"the {series.instrument} velocities step by {slope.value:+.1f} m/s at "
            f"{series.exposures[after.argmax()].file}: the instrument or its reduction may have changed there; "
            "if so, fit an offset",
            series.files(after),
        )
