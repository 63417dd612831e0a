"""The width, contrast and bisector span of the mean line profile, as a cross-correlation with a mask gives them.

The mask is made of the template's own clean lines. The template's profile is measured once for each order, and an
exposure's departure from it is so small that each quantity changes by a linear function of the residuals.
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from ssof_core.analysis.indicators.residuals import StarResiduals, sharpened, star_residuals
from ssof_core.analysis.indicators.series import averaged
from ssof_core.analysis.lines.find import TemplateLines, find_lines
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.results.orders import FittedOrder
from ssof_core.results.record import Column
from ssof_core.results.run import Run

QUANTITIES = ("fwhm", "contrast", "bis")
FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
CLEAN = 0.5  # A line enters the mask if both of its shoulders rise by this share of its depth.
BROADEST = 1.5  # It must also be no wider than this many times the typical line, which leaves out damping wings.
FEWEST_LINES = 3
REACH = 1.5  # The profile is fitted out to this many times the typical line's full width, on either side.
# The bisector span is the bisector's mean between these shares of the depth, less that between the next two
# (Queloz et al. 2001).
TOP, BOTTOM = np.linspace(0.1, 0.4, 16), np.linspace(0.55, 0.9, 16)
OUTLYING = 10.0  # A residual counts for at most this many errors, so that a cosmic ray cannot widen the lines.


class LineProfile(Indicator):
    """The FWHM and bisector span of the mean line profile in m/s, and its contrast as a fraction."""

    name: ClassVar[str] = "profile"

    def measure(self, order: FittedOrder) -> Mapping[str, np.ndarray]:
        # What is learnt once is stored with a first axis of 1, so that it cannot be taken for a row of each epoch.
        star = star_residuals(order)
        if "response" not in (mask := dict(order.learnt) or _mask(star, find_lines(order))):
            return {}
        kernels, variance = _kernels(star, mask), (star.weight > 0) / np.maximum(star.weight, 1e-30)
        limit = OUTLYING * np.sqrt(variance)
        change = np.minimum(np.maximum(star.departure, -limit), limit) @ kernels
        return mask | {"value": mask["template"][0] + change, "error": np.sqrt(variance @ kernels**2, dtype=float)}

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        # The lines of two stars move through each other, and have no one profile.
        return {} if run.has_two_stars else averaged(run, measured, *QUANTITIES)


def _mask(star: StarResiduals, lines: TemplateLines) -> dict[str, np.ndarray]:
    """Choose an order's clean lines, and measure their mean profile in the template. It is empty if they are few."""
    if (clean := lines.clearance > CLEAN).sum() < FEWEST_LINES:
        return {}
    width, step = np.median(lines.width[clean]), SPEED_OF_LIGHT * np.median(star.pixel) / 2
    reach = np.ceil(REACH * width / step)
    velocity = step * np.arange(-reach, reach + 1)
    places = lines.centre[:, None] + velocity / SPEED_OF_LIGHT
    clean &= (lines.width < BROADEST * width) & (places[:, 0] > star.log_wavelength[0])
    clean &= places[:, -1] < star.log_wavelength[-1]
    if clean.sum() < FEWEST_LINES:
        return {}
    weight = (lines.depth * lines.information)[clean]
    share = weight / weight.sum() / lines.level[clean]
    profile = share @ star.template(places[clean])
    template, response = measure_profile(velocity, profile)
    mask = {"lines": [lines.centre[clean], share], "profile": [velocity, profile], "template": template}
    return {name: np.array([each]) for name, each in (mask | {"response": response}).items()}


def measure_profile(velocity: np.ndarray, profile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measure `QUANTITIES` on a profile, (velocity,), and their derivatives by its values, (quantity, velocity)."""
    x = velocity / velocity[-1]

    def misfit(parameters: np.ndarray) -> np.ndarray:
        level, contrast, centre, sigma = parameters
        return level * (1 - contrast * np.exp(-0.5 * ((x - centre) / sigma) ** 2)) - profile

    fit = least_squares(misfit, [profile.max(), np.ptp(profile), 0, 1 / REACH / FWHM_PER_SIGMA], method="lm")
    (level, contrast, _, sigma), slopes = fit.x, np.linalg.pinv(fit.jac)
    unit = FWHM_PER_SIGMA * velocity[-1] * np.sign(sigma)

    def span(flux: np.ndarray) -> float:
        lowest = flux.argmin()
        levels = level - (level - flux[lowest]) * np.array([TOP, BOTTOM])
        flanks = (np.s_[lowest::-1], np.s_[lowest:])
        top, bottom = np.mean([np.interp(levels, np.maximum.accumulate(flux[s]), velocity[s]) for s in flanks], (0, 2))
        return float(top - bottom)

    values = [unit * sigma, contrast, span(profile)]
    return np.array(values), np.array([unit * slopes[3], slopes[1], approx_fprime(profile, span, 1e-6)])


def _kernels(star: StarResiduals, mask: Mapping[str, np.ndarray]) -> np.ndarray:
    """Give the change of each quantity for a unit of flux in the pixel at each node, (node, quantity)."""
    (centre, share), velocity = mask["lines"][0], mask["profile"][0, 0]
    step = (velocity[1] - velocity[0]) / SPEED_OF_LIGHT
    place, fraction = np.divmod((centre - centre[0]) / step, 1)
    comb = np.bincount(np.r_[place, place + 1].astype(int), np.r_[share * (1 - fraction), share * fraction])
    grid = centre[0] + velocity[0] / SPEED_OF_LIGHT + step * np.arange(len(comb) + len(velocity) - 1)
    kernels = [np.interp(star.log_wavelength, grid, np.convolve(comb, each), 0, 0) for each in mask["response"][0]]
    return sharpened(kernels * star.pixel / step).T
