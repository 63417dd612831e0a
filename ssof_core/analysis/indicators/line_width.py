"""The differential line width of Zechmeister et al. (2018)."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ssof_core.analysis.indicators.series import by_instrument, columns, spread, weighted_mean
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.results.orders import FittedOrder
from ssof_core.results.record import Column
from ssof_core.results.run import Run

UNIT = 1000.0  # m²/s²
SECOND_DERIVATIVE = np.array([-1, 16, -30, 16, -1]) / 12  # three points would flatten lines a few pixels wide


class LineWidth(Indicator):
    """dLW: how much of the template's second derivative each spectrum holds, in 1000 m²/s²."""

    name: ClassVar[str] = "dlw"

    def measure(self, order: FittedOrder) -> Mapping[str, np.ndarray]:
        series = order.series
        pixel = SPEED_OF_LIGHT * np.gradient(np.log(series.wavelength[len(series.bjd) // 2]))
        per_unit = UNIT / pixel**2
        pull, information = np.zeros((2, len(series.bjd)))
        for n, template in enumerate(order.template):
            # Tellurics and continuum go onto the template, which is dividing them out of flux and errors alike.
            foreground = order.total[n] / order.stellar[n]
            shape = np.convolve(template, SECOND_DERIVATIVE, "same") * per_unit * foreground
            residual = series.flux[n] - template * foreground
            good = (order.weight[n] > 0) & np.isfinite(shape + residual)
            good[:2] = good[-2:] = False
            if series.velocity_mask is not None:
                good &= ~series.velocity_mask[n]
            shape = shape[good]
            weighted = order.weight[n][good] * shape
            pull[n], information[n] = weighted @ residual[good], weighted @ shape
        information[information <= 0] = np.nan
        return {"value": pull / information, "error": information**-0.5}

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        used = [(order, found) for order, found in measured if order.used]
        return columns({self.name: [_mean(run, orders) for orders in by_instrument(used)]})


def _mean(run: Run, orders: Measured) -> np.ndarray:
    """The errors are raised to the orders' scatter about the mean."""
    values, errors = np.stack([spread(run, order, found["value"], found["error"]) for order, found in orders], axis=1)
    mean, error = weighted_mean(values, errors)
    freedom = np.isfinite(values).sum() - np.isfinite(mean).sum()
    chi2 = np.nansum(((values - mean) / errors) ** 2) / max(freedom, 1)
    return np.array([mean, error * np.sqrt(max(chi2, 1))])
