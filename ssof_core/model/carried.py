"""Stored components, put back on the grid of a fit."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import spline_filter1d

from ssof_core.data.results import Component
from ssof_core.model.grid import Grid
from ssof_core.model.problem import Kind


def vectors_on(grid: Grid, component: Component, kind: Kind) -> np.ndarray:
    """The log template and the features as the fit holds them; zero beyond the stored grid."""
    stored = np.vstack([np.log(np.maximum(component.template, 1e-300)), component.features])
    position = (grid.log_wavelength - component.log_start) / component.log_step
    values = np.nan_to_num(CubicSpline(np.arange(stored.shape[1]), stored, axis=1, extrapolate=False)(position))
    return spline_filter1d(values, axis=1) if kind == "stellar" else values
