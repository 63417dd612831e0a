"""Precise radial velocities from a time series of echelle spectra.

The names in `__all__` are the whole public API, for users and for plugins. Each is imported
when first used, so that the command line starts without loading JAX or astropy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ssof_core.analysis.kepler import Planet
    from ssof_core.analysis.planets.orbit import fit_orbit
    from ssof_core.analysis.planets.periodogram import periodogram
    from ssof_core.data.base import SPEED_OF_LIGHT
    from ssof_core.data.comb import CombFrame
    from ssof_core.data.config import Config
    from ssof_core.data.errors import InputError, NotASpectrum
    from ssof_core.data.exposure import Astrometry, Exposure, ExposureInfo
    from ssof_core.data.fitted import FittedOrder
    from ssof_core.data.library import TelluricLibrary
    from ssof_core.data.results import Column, OrderResult, Run
    from ssof_core.data.series import OrderSeries
    from ssof_core.data.text import read_columns
    from ssof_core.data.velocities import VelocityTable
    from ssof_core.export.run import export_run
    from ssof_core.model.lsf import ErfTopHat, Gaussian, Tabulated
    from ssof_core.pipeline.comb import fit_lsf
    from ssof_core.pipeline.from_series import run_series
    from ssof_core.pipeline.inspection import Inspection, inspect
    from ssof_core.pipeline.measure import measure
    from ssof_core.pipeline.outcome import recombine
    from ssof_core.pipeline.run import run
    from ssof_core.pipeline.tellurics import build_tellurics
    from ssof_core.plugin.exporter import Exporter
    from ssof_core.plugin.fitting import Fitter, Loss, Minimum, Optimizer, Regularizer, Search, Spectrum, Trial
    from ssof_core.plugin.hooks import hookimpl
    from ssof_core.plugin.indicator import Indicator
    from ssof_core.plugin.kit import check_instrument
    from ssof_core.plugin.parts import Instrument, LineSpread, Screen, Step
    from ssof_core.plugin.registry import using_plugins
    from ssof_core.plugin.source import Source
    from ssof_core.prepare.air import air_to_vacuum
    from ssof_core.prepare.barycentric import barycentric_correction, utc_to_tdb
    from ssof_core.report.figures import plot_orbit, plot_order, plot_run
    from ssof_core.simulate.campaign import simulate_campaign
    from ssof_core.store.library import load_tellurics
    from ssof_core.store.planets import load_orbit
    from ssof_core.store.results import load
    from ssof_core.store.velocities import load_velocities

_HOMES = {
    "analysis.kepler": ["Planet"],
    "analysis.planets.orbit": ["fit_orbit"],
    "analysis.planets.periodogram": ["periodogram"],
    "data.base": ["SPEED_OF_LIGHT"],
    "data.comb": ["CombFrame"],
    "data.config": ["Config"],
    "data.errors": ["InputError", "NotASpectrum"],
    "data.exposure": ["Astrometry", "Exposure", "ExposureInfo"],
    "data.fitted": ["FittedOrder"],
    "data.library": ["TelluricLibrary"],
    "data.results": ["Column", "OrderResult", "Run"],
    "data.series": ["OrderSeries"],
    "data.text": ["read_columns"],
    "data.velocities": ["VelocityTable"],
    "export.run": ["export_run"],
    "model.lsf": ["ErfTopHat", "Gaussian", "Tabulated"],
    "pipeline.comb": ["fit_lsf"],
    "pipeline.from_series": ["run_series"],
    "pipeline.inspection": ["Inspection", "inspect"],
    "pipeline.measure": ["measure"],
    "pipeline.outcome": ["recombine"],
    "pipeline.run": ["run"],
    "pipeline.tellurics": ["build_tellurics"],
    "plugin.exporter": ["Exporter"],
    "plugin.fitting": ["Fitter", "Loss", "Minimum", "Optimizer", "Regularizer", "Search", "Spectrum", "Trial"],
    "plugin.hooks": ["hookimpl"],
    "plugin.indicator": ["Indicator"],
    "plugin.kit": ["check_instrument"],
    "plugin.parts": ["Instrument", "LineSpread", "Screen", "Step"],
    "plugin.registry": ["using_plugins"],
    "plugin.source": ["Source"],
    "prepare.air": ["air_to_vacuum"],
    "prepare.barycentric": ["barycentric_correction", "utc_to_tdb"],
    "report.figures": ["plot_orbit", "plot_order", "plot_run"],
    "simulate.campaign": ["simulate_campaign"],
    "store.library": ["load_tellurics"],
    "store.planets": ["load_orbit"],
    "store.results": ["load"],
    "store.velocities": ["load_velocities"],
}

__all__ = [
    "SPEED_OF_LIGHT",
    "Astrometry",
    "Column",
    "CombFrame",
    "Config",
    "ErfTopHat",
    "Exporter",
    "Exposure",
    "ExposureInfo",
    "FittedOrder",
    "Fitter",
    "Gaussian",
    "Indicator",
    "InputError",
    "Inspection",
    "Instrument",
    "LineSpread",
    "Loss",
    "Minimum",
    "NotASpectrum",
    "Optimizer",
    "OrderResult",
    "OrderSeries",
    "Planet",
    "Regularizer",
    "Run",
    "Screen",
    "Search",
    "Source",
    "Spectrum",
    "Step",
    "Tabulated",
    "TelluricLibrary",
    "Trial",
    "VelocityTable",
    "air_to_vacuum",
    "barycentric_correction",
    "build_tellurics",
    "check_instrument",
    "export_run",
    "fit_lsf",
    "fit_orbit",
    "hookimpl",
    "inspect",
    "load",
    "load_orbit",
    "load_tellurics",
    "load_velocities",
    "measure",
    "periodogram",
    "plot_orbit",
    "plot_order",
    "plot_run",
    "read_columns",
    "recombine",
    "run",
    "run_series",
    "simulate_campaign",
    "using_plugins",
    "utc_to_tdb",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
