"""How much of each exposure's velocity is the secular acceleration, which the star's motion across the sky causes."""

from collections.abc import Sequence

import numpy as np

from ssof_core.data.exposure import ExposureInfo
from ssof_core.prepare.barycentric import secular_acceleration

JULIAN_YEAR = 365.25  # days


def secular_drift(
    exposures: Sequence[ExposureInfo], parallax: float | None, reference: Sequence[ExposureInfo] = ()
) -> tuple[np.ndarray, list[str]]:
    """The m/s still to be removed from each exposure, and warnings.

    One acceleration serves them all, so that a header that lacks the parallax does not make a step in the velocities.
    The exposures of a stored run, as `reference`, give the acceleration and its epoch in place of these.
    """
    pending = np.array([not info.secular_acceleration_removed for info in exposures])
    astrometries = [info.astrometry for info in reference or exposures if info.astrometry is not None]
    if parallax is not None:
        astrometries = [astrometry.replace(parallax=parallax) for astrometry in astrometries]
    known = [value for value in map(secular_acceleration, astrometries) if value is not None]

    warnings = []
    if parallax is not None and not pending.any():
        warnings.append("the parallax is not used: the files' barycentric correction removes the secular acceleration")
    elif parallax is not None and not known:
        warnings.append(
            "the secular acceleration is not removed: the files give no proper motion to go with the parallax"
        )

    bjd = np.array([info.bjd for info in exposures])
    epoch = np.mean([info.bjd for info in reference or exposures])
    acceleration = np.median(known) if known else 0.0
    return pending * acceleration * (bjd - epoch) / JULIAN_YEAR, warnings
