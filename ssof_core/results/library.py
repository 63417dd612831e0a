"""A telluric library: one instrument's atmosphere, order by order, and where it came from."""

from typing import Literal, Self

from pydantic import model_validator

from ssof_core.config.model import Config
from ssof_core.data.base import Frozen
from ssof_core.data.exposure import ExposureInfo
from ssof_core.results.orders import Component
from ssof_core.results.record import Rejection


class LibraryOrder(Frozen):
    """What the stars showed of the atmosphere in one order."""

    order: int
    slice: int
    span: tuple[float, float]
    """The order's range of vacuum Ångström."""
    state: Literal["modelled", "clear", "failed"]
    """"clear": the fit was sound and found no atmosphere. "failed": nothing is known."""
    atmosphere: Component | None = None
    """With no scores, since each run fits its own."""
    stars: tuple[str, ...] = ()
    """The stars whose spectra gave the verdict."""
    reason: str = ""
    """Why it failed."""

    @model_validator(mode="after")
    def _check_state(self) -> Self:
        if (self.atmosphere is not None) != (self.state == "modelled"):
            raise ValueError("an order has an atmosphere if, and only if, it is modelled")
        return self


class TelluricLibrary(Frozen):
    """The atmosphere as one instrument sees it, before the LSF."""

    instrument: str
    orders: list[LibraryOrder]
    exposures: list[ExposureInfo]
    """The exposures that went into the fits."""
    rejected: list[Rejection]
    warnings: list[str]
    config: Config
    checksums: dict[str, str]
    """SHA-256 of each input file."""
    versions: dict[str, str]
