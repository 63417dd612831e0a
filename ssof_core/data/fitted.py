"""An order's data beside its model, pixel by pixel."""

from dataclasses import dataclass

import numpy as np

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.results import OrderModel
from ssof_core.data.series import OrderSeries


@dataclass(frozen=True)
class FittedOrder:
    """Arrays are (epoch, pixel), after the LSF, and NaN at pixels beyond the fitted range."""

    series: OrderSeries
    """After preprocessing."""
    model: OrderModel
    total: np.ndarray
    """The model of `series.flux`."""
    stellar: np.ndarray
    """The star alone, with its features, at each epoch's velocity."""
    template: np.ndarray
    """The star alone without its features, at each epoch's velocity."""
    continuum: np.ndarray
    """The fitted continuum."""
    weight: np.ndarray
    """Inverse variance as the fit used it: lower for outliers, and 0 where masked or where an epoch has no velocity."""

    @property
    def telluric(self) -> np.ndarray:
        """The transmission that the star's light met: dividing the flux by it and the continuum leaves the star."""
        return self.total / (self.stellar * self.continuum)

    @property
    def stellar_wavelength(self) -> np.ndarray:
        """Each pixel's wavelength in the frame of the stellar template."""
        shift = (1 + self.series.z_bary) / (1 + np.nan_to_num(self.model.rv) / SPEED_OF_LIGHT)
        return self.series.wavelength * shift[:, None]
