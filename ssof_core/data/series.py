"""One order's time series: what preprocessing steps transform and the fit takes."""

from typing import Self

import numpy as np
from pydantic import model_validator

from ssof_core.data.base import Mask, Matrix, Vector, require_shape
from ssof_core.data.exposure import FULL_JD_RANGE
from ssof_core.data.spectra import Spectra
from ssof_core.data.units import OWN, TDB, numbers

FEWEST_EPOCHS = 3  # It takes three exposures to tell which one differs from the star.
FEWEST_PIXELS = 100  # So many pixels of a fine spectrograph span only the Earth's yearly motion.


class OrderSeries(Spectra):
    """One echelle order at every epoch, shaped (epoch, pixel). Pixels are masked, never cut out."""

    _units = {**Spectra._units, "bjd": TDB}

    bjd: Vector
    """BJD_TDB of each epoch, as a full Julian date."""
    order: int
    """Physical echelle order."""
    slice: int = 0
    """Which of the order's slices or fibres this is."""
    instrument: str = "generic"
    """Lower-case name of the spectrograph, as in `ExposureInfo`."""
    airmass: Vector | None = None
    """The airmass of each epoch, which is NaN where it is not known."""
    counts: Vector | None = None
    """Each epoch's mean flux per good pixel as it was read, which preprocessing records before it normalises."""
    velocity_mask: Mask | None = None
    """True where a pixel shapes the templates but is left out of the final velocities and scores."""
    resampled: bool = False
    """True if neighbouring pixels share their noise. The variance is then raised to allow for it."""
    variance_estimated: bool = False
    """True if the variance is only a first estimate, whose scale is to be measured by comparing the epochs."""
    merged: bool = False
    """True if this is a stretch of a merged spectrum, which has no blaze."""
    flux_scale: Matrix | None = None
    """The factor that puts `flux` back on one scale with the exposure's other orders. It needs a known blaze."""

    @model_validator(mode="after")
    def _check_epochs(self) -> Self:
        require_shape(self, self.flux.shape[:1], "bjd", "airmass", "counts")
        require_shape(self, self.flux.shape, "velocity_mask", "flux_scale")
        if not np.all((self.bjd > FULL_JD_RANGE[0]) & (self.bjd < FULL_JD_RANGE[1])):
            raise ValueError("bjd must hold full Julian dates")
        return self

    def of_epochs(self, rows: np.ndarray) -> Self:
        """Make a copy with only the epochs that `rows` picks, as indices or as a mask, (epoch,)."""
        return self.replace(**{name: value[rows] for name, value in self if isinstance(value, np.ndarray)})

    def masked(self, bad: np.ndarray) -> Self:
        """Make a copy with infinite variance where `bad`, shaped (pixel,) or (epoch, pixel), is true."""
        bad = np.broadcast_to(np.ma.filled(bad, True), self.variance.shape)
        return self.model_copy(update={"variance": np.where(bad, np.inf, self.variance)})  # This needs no validation.

    def divided_by(self, divisor: np.ndarray) -> Self:
        """Make a copy with flux and sky divided by `divisor`, and their variances to match.

        It is shaped (pixel,), (epoch, 1) or (epoch, pixel). Where it is not positive, the pixel is masked.
        """
        divisor = numbers(divisor, OWN, "divisor")
        usable = np.isfinite(divisor) & (divisor > 0)
        scale = 1 / np.where(usable, divisor, 1.0)
        return self.replace(
            flux=self.flux * scale,
            variance=np.where(usable, self.variance * scale**2, np.inf),
            flux_scale=None if self.flux_scale is None else self.flux_scale / scale,
            sky=None if self.sky is None else self.sky * scale,
            sky_variance=None if self.sky_variance is None else self.sky_variance * scale**2,
        )
