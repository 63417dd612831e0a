"""The drift of a spectrograph since its wavelengths were calibrated, as a second fibre measures it."""

from typing import Any, NamedTuple

from ssof_core import SPEED_OF_LIGHT

LARGEST_DRIFT = 1000.0  # A drift of more m/s than this is a failed measurement, which can leave millions.


class Drift(NamedTuple):
    """What a header says of the drift, in m/s."""

    remaining: float
    """The drift that is still to be taken out of the wavelengths."""
    error: float = 0.0
    notes: tuple[str, ...] = ()

    @property
    def factor(self) -> float:
        """What to divide the wavelengths by."""
        return 1 + self.remaining / SPEED_OF_LIGHT

    @property
    def facts(self) -> dict[str, Any]:
        """The fields of `ExposureInfo` that tell of it."""
        return {"drift_error": self.error, "notes": self.notes}


def unmeasured_drift(label: str, error: float) -> Drift:
    """Stand in for a drift that was not measured, with the `error` in m/s that is typical of this spectrograph."""
    note = f"{label}: where no drift was measured, none is applied and {error:g} m/s joins the error"
    return Drift(0.0, error, (note,))
