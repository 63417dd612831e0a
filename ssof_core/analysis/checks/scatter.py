"""Checks of single exposures against their neighbours."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from scipy.special import bdtrc

from ssof_core.analysis.checks.regression import Velocities, velocities_of
from ssof_core.data.noise import NORMAL_MEDIAN
from ssof_core.plugin.checks import Check
from ssof_core.results.findings import Finding, caution, failure, named, passed
from ssof_core.results.run import Run

FEWEST_EXPOSURES = 5
# Times the scatter of the rest. One exposure at the periastron of an orbit with e = 0.6 can reach 15.
OUTLYING, WILD = 20.0, 50.0
WILD_SPEED = 1000.0  # m/s, beyond any planet
FASTEST_ORBIT = 1.0  # days
EXCESS = 2.0  # of the scatter within nights over the errors
FEWEST_PAIRS = 4


class Outliers(Check):
    """No exposure's velocity lies far from all the others'."""

    name = "outliers"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        for series in velocities_of(run):
            for era in range(series.eras.max() + 1):
                if (rows := series.eras == era).sum() >= FEWEST_EXPOSURES:
                    yield from _outliers(series, rows)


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
        f"the velocity of {named([info.file for info in compress(series.exposures, odd)])} is up to "
        f"{np.abs(miss[odd]).max():.0f} m/s from the others', which scatter by {np.median(scatter[rows]):.1f}: "
        f"{cause}; check those files"
    )


class Nights(Check):
    """Velocities of one night agree within their errors."""

    name = "nightly-scatter"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        for series in velocities_of(run):
            pairs = np.diff(series.nights) == 0
            if pairs.sum() < FEWEST_PAIRS:
                yield passed(f"{series.instrument}: not tested, since few nights have two exposures")
                continue
            # The star may truly move as fast as an orbit of one day that made all of the series' scatter.
            motion = 2 * np.pi * np.std(series.rv) * np.diff(series.bjd) / FASTEST_ORBIT
            change, error = np.abs(np.diff(series.rv))[pairs], np.hypot(series.error[1:], series.error[:-1])[pairs]
            pulls = change / np.hypot(error, motion[pairs])
            chance = bdtrc(np.sum(pulls > 2) - 1, len(pulls), 0.0455)  # of as many beyond 2σ
            if np.median(pulls) > EXCESS * NORMAL_MEDIAN and chance < 1e-3:
                yield caution(
                    f"within nights the {series.instrument} velocities scatter by "
                    f"{np.median(change / error) / NORMAL_MEDIAN:.1f} times their errors: the star oscillates, or the "
                    "wavelengths or the guiding change between exposures; fit a jitter with any orbit"
                )
