"""The chromatic index of Zechmeister et al. (2018)."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ssof_core.analysis.indicators.series import by_instrument, columns, spread, weighted_mean
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.results.record import Column
from ssof_core.results.run import Run

LEAST_RANGE = 1e-3  # of ln λ; slices of one order give no lever
FEWEST_FOR_SCATTER = 7  # orders


class ChromaticIndex(Indicator):
    """CRX: the slope of the orders' velocities against ln λ, in m/s per neper."""

    name: ClassVar[str] = "crx"

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        used = [(order, found) for order, found in measured if order.used]
        return columns({self.name: [_slope(run, orders) for orders in by_instrument(used)]})


def _slope(run: Run, orders: Measured) -> np.ndarray:
    series, centres = [], []
    for order, _ in orders:
        if order.fit and (model := order.model):
            series.append(spread(run, order, model.rv - order.zero_point, model.rv_err * order.error_scale))
            centres.append(np.average(np.log(order.fit.wavelength), weights=order.fit.snr**2 + 1e-30))
    rv, error = np.transpose(series, (1, 0, 2))
    lever = np.where(np.isfinite(rv), np.array(centres)[:, None], np.nan)
    wide = np.fmax.reduce(lever) - np.fmin.reduce(lever) > LEAST_RANGE
    lever, rv = lever - weighted_mean(lever, error)[0], rv - weighted_mean(rv, error)[0]
    information = np.where(wide, np.nansum((lever / error) ** 2, axis=0), np.nan)
    slope = np.nansum(lever * rv / error**2, axis=0) / information
    count = np.isfinite(rv).sum(axis=0)
    chi2 = np.nansum(((rv - slope * lever) / error) ** 2, axis=0) / np.maximum(count - 2, 1)
    return np.array([slope, np.sqrt(np.where(count >= FEWEST_FOR_SCATTER, np.maximum(chi2, 1), 1) / information)])
