"""Measures the zero points of each instrument and era, and writes them into the stars' runs."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from operator import attrgetter
from pathlib import Path

import numpy as np

from ssof_core.analysis.significance import robust_sigma
from ssof_core.data.base import grouped
from ssof_core.data.errors import InputError, reason_for
from ssof_core.data.velocities import VelocityTable
from ssof_core.execute.progress import Progress, reported
from ssof_core.execute.workers import WorkerDied, Workers
from ssof_core.pipeline.planets import periodogram
from ssof_core.report.columns import zero_points
from ssof_core.report.periodograms import SPARE_VALUES, affordable_grid
from ssof_core.results.record import Column
from ssof_core.results.run import Run
from ssof_core.results.tables import about_means, measured_series
from ssof_core.select.targets import SUN, star_key
from ssof_core.store.folder import claim
from ssof_core.store.results import load, save
from ssof_core.surveys.folder import SurveyFolder
from ssof_core.surveys.record import Correction, Made, Night, SurveyStar, ZeroPointStep
from ssof_core.surveys.zero_points import SurveyVelocities, ZeroPoints, fit_zero_points

NEGLIGIBLE = 0.1  # A run is rewritten if a zero point moves by this share of the error, which adds 1% to the variance.


def measure_zero_points(stars: Sequence[Made]) -> tuple[list[Correction], list[Night], list[ZeroPointStep]]:
    """Give each star's zero points, for all of its exposures, and the instruments' nights and steps.

    A run may have repaired a drift by itself, as from its telluric lines. If the drift lasts through the night, other
    stars measure it better, but only if no star has taken a part of it out. If it changes with each exposure, or the
    stars are few, the repairs are better. So both ways are tried, and the one that leaves less scatter is kept.
    """
    if not stars:
        return [], [], []
    sizes, labels = [len(made.bjd) for made in stars], [pair for made in stars for pair in made.zero_points]
    columns = [(made.bjd, made.rv.value, made.rv.error, made.repairs.value, made.repairs.error) for made in stars]
    star, (bjd, rv, rv_err, repair, repair_err) = np.repeat(range(len(stars)), sizes), np.hstack(columns)
    repaired = SurveyVelocities(star, bjd, rv, rv_err, np.repeat([not made.row.failed for made in stars], sizes))
    unrepaired = repaired._replace(rv=rv - repair, rv_err=np.sqrt(rv_err**2 - repair_err**2))
    # The Sun is seen by day, through another feed.
    usable = np.concatenate([made.rv.known & (star_key(made.row.target) != SUN) for made in stars])

    values, undone, nights, steps = np.full((2, len(bjd)), np.nan), [list[str]() for _ in stars], [], []
    for instrument, rows in sorted(grouped(np.flatnonzero(usable).tolist(), lambda n: labels[n][0]).items()):
        eras = grouped(rows, lambda n: labels[n][1])
        misfit, fits = _fit_eras(repaired, eras)
        if repair[rows].any() and (trial := _fit_eras(unrepaired, eras))[0] < misfit:
            fits = trial[1]
            for n in np.unique(star[rows][repair[rows] != 0]):
                undone[n].append(instrument)
        for era, fit in fits.items():
            values[:, eras[era]] = fit.nzp, fit.nzp_err
            nights += [
                Night(instrument=instrument, era=era, bjd=a, nzp=b, nzp_err=c, stars=d) for a, b, c, d in fit.nights
            ]
            steps += [ZeroPointStep(instrument=instrument, bjd=a, size=b, size_err=c) for a, b, c in fit.steps]
        steps += _between_eras(instrument, fits)
    corrections = [
        Correction(nzp=Column(value=value, error=error), nzp_unrepaired=tuple(names))
        for (value, error), names in zip(np.hsplit(values, np.cumsum(sizes)[:-1]), undone, strict=True)
    ]
    in_time = attrgetter("instrument", "bjd")
    return corrections, sorted(nights, key=in_time), sorted(steps, key=in_time)


def _fit_eras(series: SurveyVelocities, eras: Mapping[str, list[int]]) -> tuple[float, dict[str, ZeroPoints]]:
    """Fit the rows of each era. Also give −2 ln L if each star has a scatter of its own, so that no planet decides."""
    misfit, fits = 0.0, {}
    for era, rows in eras.items():
        fits[era] = fit_zero_points(own := series.at(rows))
        star, count = np.unique(own.star, return_inverse=True, return_counts=True)[1:]
        squares = np.bincount(star, about_means(own.rv - fits[era].nzp, star) ** 2)
        misfit += float((count - 1) @ np.log(np.maximum(squares, np.finfo(float).tiny)))
    return misfit, fits


def _between_eras(instrument: str, fits: Mapping[str, ZeroPoints]) -> Iterator[ZeroPointStep]:
    """Measure the known jumps. Each stays in the velocities, since its size differs with the star's spectrum."""
    for (_, old), (era, new) in pairwise(sorted(fits.items(), key=lambda each: each[1].nights[0, 0])):
        jumps, size, error = (
            np.array([new.offsets[n] - old.offsets[n] for n in old.offsets if n in new.offsets]),
            None,
            None,
        )
        if len(jumps) > 1:
            size = np.median(jumps)
            error = robust_sigma(jumps - size) * np.sqrt(np.pi / 2 / (len(jumps) - 1))
        yield ZeroPointStep(instrument=instrument, bjd=new.nights[0, 0], size=size, size_err=error, era=era)


def correct_runs(
    stars: Sequence[Made],
    corrections: Sequence[Correction],
    folder: SurveyFolder,
    workers: Workers,
    progress: Progress | None,
) -> tuple[list[SurveyStar], list[str]]:
    """Write the zero points into each run that lacks them or has others. Gives every star's row, and warnings."""
    rows, warnings = [made.row for made in stars], []
    stale = [n for n, made in enumerate(stars) if _has_moved(made, corrections[n])]
    tasks = ((n, (folder.path.absolute() / rows[n].folder, rows[n], corrections[n])) for n in stale)
    for n, row in reported(workers.map(_correct, tasks), "Writing the zero points", len(stale), progress):
        if isinstance(row, InputError | WorkerDied):
            warnings.append(f"{rows[n].target} did not get its zero points: {reason_for(row)}")
        else:
            rows[n] = row
            folder.remember(stars[n].replace(row=row, correction=corrections[n], stamp=folder.stamp(row.folder)))
    return rows, warnings


def _has_moved(made: Made, new: Correction) -> bool:
    if (old := made.correction) is None or old.nzp_unrepaired != new.nzp_unrepaired:
        return True
    change = np.hypot(new.nzp.value - old.nzp.value, new.nzp.error - old.nzp.error)
    return bool(np.any(change > NEGLIGIBLE * np.hypot(made.rv.error, new.nzp.error)))


def _correct(path: Path, row: SurveyStar, correction: Correction) -> SurveyStar | InputError:
    try:
        with claim(path, overwrite=True):
            fields = dict(correction) if correction.nzp.known.any() else {"nzp": None}
            save(run := load(path).replace(**fields), path, keep_report=True)
    except InputError as error:
        return error
    return _with_figures(row, run)


def _with_figures(row: SurveyStar, run: Run) -> SurveyStar:
    """Fill in a star's scatter and its strongest period."""
    series = measured_series(run)
    corrected = series.get("rv_nzp", series["rv"])
    if not (known := corrected.known).any():
        return row
    labels = np.array(zero_points(run))[known].tolist()
    table = VelocityTable(
        bjd=run.bjd[known], rv=corrected.value[known], rv_err=corrected.error[known], instrument=labels
    )
    pairs, group = table.zero_points
    rms, rms_nzp = (np.std(about_means(each, group)) for each in (run.rv[known], table.rv))
    row = row.replace(rms=rms, rms_nzp=rms_nzp, median_err=np.median(run.rv_err[known]))
    if len(group) >= len(pairs) + SPARE_VALUES and np.ptp(table.bjd) and row.rms_nzp:
        with suppress(InputError, IndexError):  # So short a series may allow no period, or show no peak.
            found = periodogram(table, min_period=1 / affordable_grid(table.bjd)[-1], bootstraps=0)
            return row.replace(period=found.series["rv"].peaks[0].period, power=found.series["rv"].peaks[0].power)
    return row.replace(period=None, power=None)
