"""What a fit is handed: series, which components they share, and which are known already. It needs no JAX."""

from typing import NamedTuple

from ssof_core.data.config import Config
from ssof_core.data.given import Given
from ssof_core.data.series import OrderSeries
from ssof_core.plugin.parts import LineSpread

FEWEST_EPOCHS = 3
FEWEST_PIXELS = 100


class OrderInput(NamedTuple):
    """A series and how to fit it."""

    series: OrderSeries
    lsf: LineSpread
    config: Config
    star: str = ""
    """Series with the same name share one stellar model."""
    air: str | None = None
    """Series with the same name share one telluric model. None: an atmosphere of its own."""
    stellar: Given | None = None
    telluric: Given | None = None
