"""The star's v sin i, from the width of its mean line profile."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from ssof_core.analysis.lines.profile import FWHM_PER_SIGMA, REACH, LineProfile, measure_profile
from ssof_core.results.orders import OrderResult

# Heat, turbulence and saturation alone give a cool dwarf's lines a FWHM between these, in m/s, from M to F.
INTRINSIC_FWHM = (1500.0, 7500.0)
BLENDING = 0.15  # Blends move the result by up to this share, in real K and M dwarfs broadened to 10 to 70 km/s.
LIMB_DARKENING = 0.6  # The linear coefficient, which is typical in the visible.


def vsini_range(orders: Sequence[OrderResult]) -> tuple[float, float] | None:
    """Bound v sin i in m/s, whatever the star's type. The lower bound is 0 if the rotation is not resolved."""
    widths = [
        (found["template"][0, 0], np.average(fit.lsf_offset**2, weights=fit.lsf_profile.mean(axis=0)))
        for order in orders
        if (found := order.measured(LineProfile.name)) and (fit := order.fit)
        if fit.lsf_offset is not None and fit.lsf_profile is not None
    ]
    if not widths:
        return None
    fwhm, lsf_variance = np.median(widths, axis=0)
    most, least = (_vsini(fwhm, np.sqrt((own / FWHM_PER_SIGMA) ** 2 + lsf_variance)) for own in INTRINSIC_FWHM)
    most = max(most, FWHM_PER_SIGMA * np.sqrt(lsf_variance) / 2)  # No LSF is known well enough for less.
    return least / (1 + BLENDING), most / (1 - BLENDING)


def _vsini(fwhm: float, sigma: float) -> float:
    """Find the v sin i that broadens a Gaussian line of this `sigma` to this `fwhm`, as the profile measures it."""
    velocity, across = REACH * fwhm * np.linspace(-1, 1, 61), np.linspace(-1, 1, 101)
    light = 2 * (1 - LIMB_DARKENING) * np.sqrt(1 - across**2) + np.pi / 2 * LIMB_DARKENING * (1 - across**2)

    def too_wide_by(vsini: float) -> float:
        line = np.exp(-0.5 * ((velocity[:, None] - vsini * across) / sigma) ** 2) @ light / light.sum()
        return measure_profile(velocity, 1 - line / line.max() / 2)[0][0] - fwhm

    return 0.0 if FWHM_PER_SIGMA * sigma >= fwhm else float(brentq(too_wide_by, 0, fwhm, xtol=1))
