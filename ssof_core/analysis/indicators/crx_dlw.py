"""The chromatic index and the differential line width of Zechmeister et al. (2018)."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ssof_core.analysis.indicators.residuals import star_residuals
from ssof_core.analysis.indicators.series import averaged, by_instrument, columns, spread, weighted_slope
from ssof_core.analysis.significance import FEWEST_TO_COMPARE
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.results.orders import FittedOrder
from ssof_core.results.record import Column
from ssof_core.results.run import Run

LEAST_RANGE = 1e-3  # A slope needs orders this far apart in ln λ, which the slices of one order are not.
UNIT = 1000.0  # dLW is given in units of this many m²/s², as in SERVAL.


class ChromaticIndex(Indicator):
    """CRX: the slope of the orders' velocities against ln λ, in m/s per neper."""

    name: ClassVar[str] = "crx"

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        return columns({self.name: [_slope(run, orders) for orders in by_instrument(measured)]})


def _slope(run: Run, orders: Measured) -> np.ndarray:
    """Fit each exposure's velocities against the orders' ln λ, and give the slope and its error, (2, exposure)."""
    series, centres = [], []
    for order, _ in orders:
        if order.fit:
            rv, error = order.velocities()
            series.append(spread(run, order, rv - order.zero_point, error * order.error_scale))
            centres.append(np.average(np.log(order.fit.wavelength), weights=order.fit.snr**2 + 1e-30))
    rv, error = np.transpose(series, (1, 0, 2))
    lever, free = np.where(np.isfinite(rv), np.c_[centres], np.nan), np.isfinite(rv).sum(axis=0) - 2
    wide = np.fmax.reduce(lever) - np.fmin.reduce(lever) > LEAST_RANGE
    slope, slope_err, chi2 = weighted_slope(lever, np.where(wide, rv, np.nan), error)
    excess = np.where(free >= FEWEST_TO_COMPARE, chi2 / np.maximum(free, 1), 1)
    return np.array([slope, slope_err * np.sqrt(np.maximum(excess, 1))])


class LineWidth(Indicator):
    """dLW: how much of the template's second derivative each spectrum holds, in 1000 m²/s²."""

    name: ClassVar[str] = "dlw"

    def measure(self, order: FittedOrder) -> Mapping[str, np.ndarray]:
        star = star_residuals(order)
        return star.amplitude(star.template(star.log_wavelength, 2)[None] * UNIT / SPEED_OF_LIGHT**2)

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        return averaged(run, measured, self.name)
