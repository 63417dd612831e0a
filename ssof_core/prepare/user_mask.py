"""Masks that the user gives."""

from typing import ClassVar

from pydantic import FiniteFloat

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.ranges import Ranges, within
from ssof_core.data.series import OrderSeries
from ssof_core.plugin.parts import Step


class UserMask(Step):
    """Mask ranges of vacuum Ångström in the star's frame or the observer's."""

    name: ClassVar[str] = "mask"
    stellar: Ranges = ()
    observer: Ranges = ()
    star_velocity: FiniteFloat = 0.0
    """The star's barycentric velocity in m/s. At 0 the `stellar` ranges are barycentric, like a stored template."""

    def apply(self, series: OrderSeries) -> OrderSeries:
        if not self.stellar and not self.observer:
            return series
        at_rest = series.wavelength * (1 + series.z_bary[:, None]) / (1 + self.star_velocity / SPEED_OF_LIGHT)
        return series.masked(within(at_rest, self.stellar) | within(series.wavelength, self.observer))
