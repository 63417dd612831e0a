"""Checks of what the headers say of each exposure, against the same header, the other files and the velocities."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ssof_core.analysis.checks.regression import Velocities, too_few_velocities, velocities_of
from ssof_core.analysis.checks.suspects import Suspicion, judged
from ssof_core.analysis.significance import CONFIRMED, FALSE_ALARM, FEWEST_TO_COMPARE, outlying
from ssof_core.data.exposure import ExposureInfo
from ssof_core.plugin.checks import Check
from ssof_core.results.findings import Finding, Repair, caution, named, skipped
from ssof_core.results.run import Run
from ssof_core.select.times import seconds_outside

VERSION = "the pipeline's version"
SITE_ACCELERATION = 0.04  # m/s². The Earth's spin and orbit change a barycentric term no faster than this.
# Two lots of files are mixed in time if they take turns this often. No slow signal of the star then mimics their step.
FEWEST_TURNS = 4


class Times(Check):
    """No time lies outside its own exposure."""

    name = "times"

    def before_fit(self, exposures: Sequence[ExposureInfo]) -> Iterator[Finding]:
        if not any(info.provenance.start and info.exposure_time for info in exposures):
            yield skipped("the files do not give the start and length of their exposures")
        if moved := {info.file: abs(bjd - info.bjd) for info in exposures if (bjd := info.provenance.stated_bjd)}:
            yield caution(
                f"the flux-weighted time of {named(list(moved))} lay outside the exposure, up to "
                f"{1440 * max(moved.values()):.0f} minutes from its middle; the airmass bears out the exposure's "
                "start, so the middle is used, for the barycentric term too",
                moved,
            )
        if outside := {info.file: seconds for info in exposures if (seconds := seconds_outside(info))}:
            yield caution(
                f"the time of {named(list(outside))} lies up to {max(outside.values()) / 60:.0f} minutes outside the "
                "exposure, as the header's start and length give it; one of them is wrong, so check the headers",
                outside,
            )


class HeaderValues(Check):
    """No drift, calibration or time in a header stands out from the others and moves its velocity."""

    name = "header-values"

    def repair(self, run: Run) -> Iterator[Finding]:
        yield from too_few_velocities(run, FEWEST_TO_COMPARE)
        for series in velocities_of(run):
            records = [info.provenance for info in series.exposures]
            if not any(each.drift is not None or each.readings or each.start for each in records):
                yield skipped(f"the {series.instrument} files give no drift, calibration or start time")
            yield from judged(series, list(_odd_values(series)))


def _odd_values(series: Velocities) -> Iterator[Suspicion]:
    records = [info.provenance for info in series.exposures]
    drifts = np.array([each.drift for each in records], float)
    readings = {"the header's drift in m/s": drifts} | {
        name: np.array([each.readings.get(name) for each in records], float)
        for name in dict.fromkeys(name for each in records for name in each.readings)
    }
    for name, values in readings.items():
        odd = outlying(values, chance=CONFIRMED)
        if values is not drifts:  # A reading of no known effect must differ by as much as its usual size.
            odd &= np.abs(values - np.nanmedian(values)) > np.abs(np.nanmedian(values))
        if odd.any():
            excess = values - np.nanmedian(values[~odd])
            worst = np.where(odd, np.abs(excess), 0).argmax()
            seen = f"{name} reaches {values[worst]:.3g} where {values[worst] - excess[worst]:.2g} is usual"
            if values is drifts:  # If a drift is false, the true one is known only as well as the usual ones scatter.
                yield Suspicion(seen, odd, harm=np.abs(excess), undo=excess, undo_err=float(np.nanstd(excess[~odd])))
            else:
                yield Suspicion(seen, odd)
    seconds = np.array([seconds_outside(info) for info in series.exposures])
    if 0 < np.mean(seconds > 0) < 0.5:
        yield Suspicion("the time lies outside the exposure", seconds > 0, harm=SITE_ACCELERATION * seconds)


class Settings(Check):
    """The files of an instrument were reduced alike, and no change of its settings moves the velocities."""

    name = "provenance"

    def repair(self, run: Run) -> Iterator[Finding]:
        yield from too_few_velocities(run, 2)
        for series in velocities_of(run):
            if not any(info.provenance.version or info.provenance.settings for info in series.exposures):
                yield skipped(f"the {series.instrument} files give neither their pipeline's version nor its settings")
            changes = _changes(series)
            for rows, change in changes:
                if found := _step(series, rows, change, trials=len(changes)):
                    yield found
                    series = series.shifted(found.repairs)


def _changes(series: Velocities) -> list[tuple[np.ndarray, str]]:
    """List each lot of exposures that has an unusual value of some keyword, as a mask and a description."""
    records = [{VERSION: info.provenance.version} | info.provenance.settings for info in series.exposures]
    lots: dict[bytes, tuple[np.ndarray, str]] = {}
    for name in dict.fromkeys(name for each in records for name in each):
        values = np.array([each.get(name, "") for each in records])
        ranked = [value for value, _ in Counter(values.tolist()).most_common() if value]
        for value in ranked[1:]:
            rows = values == value
            # A lot that is made of whole eras has its own offset already, and keywords that change together count once.
            if set(series.eras[rows]) & set(series.eras[~rows]):
                lots.setdefault((rows ^ rows[0]).tobytes(), (rows, f"{name} is {value!r} and not {ranked[0]!r}"))
    return list(lots.values())


def _step(series: Velocities, rows: np.ndarray, change: str, trials: int) -> Finding | None:
    """Measure the step between the exposures in `rows` and the rest. A change of version is reported even with none."""
    lot, files, is_version = rows.astype(float), series.files(rows), change.startswith(VERSION)
    step = series.slope(lot, [series.time, *series.planet([lot, series.time])])
    is_real = step.chance < (CONFIRMED if is_version else FALSE_ALARM / trials)
    is_real &= abs(step.value) > np.median(series.error)
    what = f"in {len(files)} {series.instrument} file(s), such as {files[0]}, {change}"
    size = f"their velocities are {step.value:+.1f} +/- {step.error:.1f} m/s from the others'"
    if is_real and np.count_nonzero(np.diff(lot)) >= FEWEST_TURNS:
        repairs = [Repair(file=file, reason=change, shift=-step.value, shift_err=step.error) for file in files]
        return caution(f"{what}; {size}, and that step is taken out", files).replace(repairs=repairs)
    if is_real and (is_version or series.follow(lot, trials=trials)):
        return caution(f"{what}; {size}; unless the star did that, fit an offset for them", files)
    if is_version:
        size = size if np.isfinite(step.error) else "there are too few velocities to measure a step"
        return caution(f"{what}; {size}; versions can differ in their zero point, so reduce all files alike", files)
    return None
