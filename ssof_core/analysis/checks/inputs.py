"""Checks of what the files say of themselves."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ssof_core.data.base import grouped
from ssof_core.data.exposure import ExposureInfo
from ssof_core.planets.sinusoids import YEAR
from ssof_core.plugin.checks import Check
from ssof_core.results.findings import Finding, caution, skipped
from ssof_core.results.run import Run
from ssof_core.select.secular import possible_acceleration
from ssof_core.select.targets import SUN, star_key


def by_instrument(exposures: Sequence[ExposureInfo]) -> dict[str, list[ExposureInfo]]:
    return grouped(exposures, lambda info: info.instrument)


def files_of(exposures: Sequence[ExposureInfo], chosen: np.ndarray) -> list[str]:
    return [exposures[n].file for n in np.flatnonzero(chosen).tolist()]


class Files(Check):
    """The readers found nothing amiss in the files."""

    name = "files"

    def before_fit(self, exposures: Sequence[ExposureInfo]) -> Iterator[Finding]:
        files: dict[str, list[str]] = {}
        for info in exposures:
            for text in info.warnings:
                files.setdefault(text, []).append(info.file)
        yield from (caution(text, own) for text, own in files.items())


class SecularAcceleration(Check):
    """No secular acceleration that matters is known to be left in, and all files treat it alike."""

    name = "secular-acceleration"

    def before_fit(self, exposures: Sequence[ExposureInfo]) -> Iterator[Finding]:
        for instrument, group in by_instrument(exposures).items():
            if len({info.secular_acceleration_removed for info in group}) > 1:
                yield caution(
                    f"only some {instrument} files come with the secular acceleration removed; "
                    "their velocities may be offset from the others'",
                    (info.file for info in group if info.secular_acceleration_removed),
                )

    def after_fit(self, run: Run) -> Iterator[Finding]:
        pending = [info for info in run.exposures if not info.secular_acceleration_removed]
        stars = [info.catalogue or info.astrometry for info in pending if star_key(info.target) != SUN]
        if stars and not any(star and star.pm_ra is not None for star in stars):
            yield skipped("neither the files nor Hipparcos give the star's proper motion")
        possible, known = possible_acceleration(run.exposures, run.config.parallax), np.isfinite(run.rv * run.rv_err)
        if possible and known.any():
            years, weight = run.bjd[known] / YEAR, run.rv_err[known] ** -2.0
            if possible**2 * np.sum(weight * (years - np.average(years, weights=weight)) ** 2) > 1:
                yield caution(
                    f"the star's parallax is not known, and its proper motion allows a secular acceleration of about "
                    f"{possible:.2g} m/s per year, which these velocities could show; give --parallax to remove it"
                )


class Eras(Check):
    """No instrument's exposures span a known jump of its zero point."""

    name = "eras"

    def before_fit(self, exposures: Sequence[ExposureInfo]) -> Iterator[Finding]:
        for instrument, group in by_instrument(exposures).items():
            if len(eras := Counter(info.era for info in group if info.era)) > 1:
                counts = ", ".join(f"{count} in era {era}" for era, count in eras.items())
                yield caution(
                    f"the {instrument} exposures span a jump of its zero point ({counts}); "
                    "fit an offset for each value of the era column in rv.csv"
                )
