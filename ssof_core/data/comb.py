"""A laser-comb frame, as an instrument plugin returns it."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ssof_core.data.base import Frozen, Integers, Matrix, require_shape
from ssof_core.data.exposure import FULL_JD_RANGE


class CombFrame(Frozen):
    """The spectrum of one fibre that a comb lights, shaped (row, pixel). It may hold orders where the comb is dark."""

    instrument: str
    """As in the `ExposureInfo` of the exposures that it calibrates."""
    fibre: str
    """Which fibre this is, such as "science" or "calibration"."""
    jd: Annotated[float, Field(gt=FULL_JD_RANGE[0], lt=FULL_JD_RANGE[1])]
    """Full Julian date, good to an hour or so."""
    orders: Integers
    """Physical echelle order of each row."""
    wavelength: Matrix
    """Vacuum Ångström, rising with pixel."""
    flux: Matrix
    variance: Matrix
    """A pixel is masked unless its flux is finite and its variance finite and positive."""

    @model_validator(mode="after")
    def _check_pixels(self) -> Self:
        require_shape(self, self.flux.shape, "wavelength", "variance")
        require_shape(self, self.flux.shape[:1], "orders")
        if not (np.all(self.wavelength > 0) and np.all(self.wavelength[:, 1:] > self.wavelength[:, :-1])):
            raise ValueError("wavelength must be positive and rise with pixel")
        return self
