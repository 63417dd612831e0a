"""Takes the night sky's own emission lines out of the spectra from which the line indices are measured."""

from collections.abc import Mapping

import numpy as np
from scipy.interpolate import CubicSpline

from ssof_core.analysis.indicators.cutouts import BIN
from ssof_core.analysis.indicators.series import fit_each
from ssof_core.analysis.significance import sigmas
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.noise import quantile
from ssof_core.results.orders import OrderResult

# The mesosphere's sodium, potassium and hydroxyl and the geocorona's hydrogen shine at the very lines of the indices.
# Each is given in vacuum Ångström, and hydroxyl's are doublets of equal strength.
SKY_LINES = [
    np.log(components)
    for components in ([5891.583], [5897.558], [6564.621], [7701.084], [10832.103, 10832.412], [10834.241, 10834.338])
]
SKY_WINGS = 0.02  # A sky line reaches as far as it stays above this share of its peak.
FLANK = 3  # The star's own change under a sky line is set by this many more bins on either side.


def without_airglow(cutout: Mapping[str, np.ndarray], order: OrderResult) -> dict[str, np.ndarray]:
    """Subtract each sky line that an order's `cutout` shows, with a strength that is fitted in every epoch.

    The order's own model cannot be relied on for this. It takes the line for a transmission above 1, which is wrong
    in the core of a dark line.
    """
    fit, model, cleaned = order.fit, order.model, dict(cutout)
    if fit is None or model is None or fit.z_bary is None or fit.lsf_offset is None or fit.lsf_profile is None:
        return cleaned
    profile, offset = fit.lsf_profile.mean(axis=0), fit.lsf_offset / SPEED_OF_LIGHT / BIN
    pixel = np.median(np.diff(np.log(fit.wavelength))) / BIN
    # A bin averages over its own width, and over the pixels that it shares with its neighbours.
    sigma = np.sqrt(np.average(offset**2, weights=profile) + (1 + 2 * pixel**2) / 12)
    shift = np.log1p(fit.z_bary) - np.log1p(np.nan_to_num(model.rv) / SPEED_OF_LIGHT)
    for line in SKY_LINES:
        centre, apart = (line.mean() + shift - cutout["start"][0]) / BIN - 0.5, (line - line.mean()) / BIN
        reach = apart.max() + sigma * np.sqrt(-2 * np.log(SKY_WINGS)) + FLANK
        near = np.arange(int(centre.min() - reach), int(centre.max() + reach) + 2)
        if near[0] >= 0 and near[-1] < cutout["flux"].shape[1]:
            flux, variance = (cleaned[name].astype(float) for name in ("flux", "variance"))
            offset = near - centre[:, None]
            shape = np.exp(-0.5 * ((offset[..., None] - apart) / sigma) ** 2).sum(axis=2)
            sky, sky_variance = _sky_line(flux[:, near], variance[:, near], shape, offset, reach)
            flux[:, near] -= sky
            variance[:, near] += sky_variance
            cleaned |= {"flux": flux, "variance": variance}
    return cleaned


def _sky_line(flux: np.ndarray, variance: np.ndarray, line: np.ndarray, offset: np.ndarray, reach: float) -> np.ndarray:
    """Fit a sky line, and return its flux and the variance that subtracting it adds; both are 0 if it is not seen.

    Arrays are (epoch, bin). `line` is its shape, and each bin's `offset` from it and the fit's `reach` are in bins.
    The Earth's motion carries the line across the star's spectrum, so other epochs show what lies under it.
    """
    bins, good = np.arange(flux.shape[1]), np.isfinite(flux + variance)
    usual = quantile(flux, good & (line < SKY_WINGS), 0.5, axis=0)
    if (seen := np.isfinite(usual)).sum() < 2:
        return np.zeros((2, *flux.shape))
    change = np.where(good, flux - CubicSpline(bins[seen], usual[seen])(bins), 0)
    weight = np.divide(1, variance, np.zeros(flux.shape), where=good & (variance > 0) & (np.abs(offset) < reach))
    # A parabola stands for the star's own change, which is mostly broader than a sky line.
    design = np.stack([line, offset**0, offset, offset**2], axis=-1)
    best, covariance, chi2 = fit_each(design, change, weight)
    free = np.count_nonzero(weight, axis=1) - design.shape[-1]
    # Where the star's change is sharper than a parabola, the line's strength is that much less certain.
    misfit = chi2 / np.maximum(free, 1)
    strength, strength_variance = (free > 0) * np.array([best[:, 0], covariance[:, 0, 0] * np.maximum(misfit, 1)])
    pulls = strength[free > 0] / np.sqrt(strength_variance[free > 0])
    if not len(pulls) or (pulls.max() < sigmas(len(pulls)) and pulls.sum() < sigmas() * np.sqrt(len(pulls))):
        return np.zeros((2, *flux.shape))
    # The strength is one number for each epoch, so its error adds up coherently over the line's bins.
    return np.array([strength[:, None], (strength_variance * line.sum(axis=1))[:, None]]) * line
