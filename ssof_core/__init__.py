"""Precise radial velocities from a time series of echelle spectra.

The names in `__all__` are the whole public API, for users and for plugins. Each is imported
when first used, so that the command line starts without loading JAX or astropy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ssof_core.data.config import Config
    from ssof_core.data.errors import InputError, NotASpectrum
    from ssof_core.data.exposure import Astrometry, Exposure, ExposureInfo
    from ssof_core.data.results import Run
    from ssof_core.data.series import OrderSeries
    from ssof_core.model.lsf import ErfTopHat, Gaussian
    from ssof_core.plugin.hooks import hookimpl
    from ssof_core.plugin.parts import Instrument, LineSpread, Screen, Step

_HOMES = {
    "data.config": ["Config"],
    "data.errors": ["InputError", "NotASpectrum"],
    "data.exposure": ["Astrometry", "Exposure", "ExposureInfo"],
    "data.results": ["Run"],
    "data.series": ["OrderSeries"],
    "model.lsf": ["ErfTopHat", "Gaussian"],
    "plugin.hooks": ["hookimpl"],
    "plugin.parts": ["Instrument", "LineSpread", "Screen", "Step"],
}

__all__ = [
    "Astrometry",
    "Config",
    "ErfTopHat",
    "Exposure",
    "ExposureInfo",
    "Gaussian",
    "InputError",
    "Instrument",
    "LineSpread",
    "NotASpectrum",
    "OrderSeries",
    "Run",
    "Screen",
    "Step",
    "hookimpl",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
