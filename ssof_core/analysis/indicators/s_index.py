"""The Mount Wilson S index of Ca II H and K, from all the orders that its four bands touch, and log R′HK."""

from collections.abc import Mapping
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from ssof_core.analysis.indicators.absolute_velocity import FASTEST
from ssof_core.analysis.indicators.cutouts import bin_edges, cut_out, joined, window_mean
from ssof_core.analysis.indicators.line_indices import KNOWN_IN_CORE, KNOWN_IN_REFERENCE, cutouts_at_rest, flux_ratio
from ssof_core.analysis.indicators.series import KM_S, columns
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.errors import InputError
from ssof_core.data.spectra import air_to_vacuum
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.results.orders import FittedOrder
from ssof_core.results.record import Column
from ssof_core.results.run import Run

# The centres of the bands V, K, H and R, and their widths in Ångström: two triangles between two boxes.
V, K, H, R = air_to_vacuum(np.array([3901.07, 3933.664, 3968.470, 4001.07]))
CORE_FWHM, REFERENCE_WIDTH = 1.09, 20.0
BIN = 10 * KM_S  # Eight such bins span a core's FWHM.
# The ratio of the bands' mean fluxes is put on the Mount Wilson scale as Lovis et al. (2011) did for HARPS.
SLOPE, OFFSET = 1.111, 0.0153


class SIndex(Indicator):
    """The S index on the Mount Wilson scale, and log R′HK if the star's colour is given."""

    name: ClassVar[str] = "s-index"
    b_v: Annotated[float, Field(ge=0.4, le=1.25)] | None = Field(default=None, examples=[0.88])
    """The star's B − V, within the range for which log R′HK is calibrated."""

    def measure(self, order: FittedOrder) -> Mapping[str, np.ndarray]:
        start, end = np.log([V - REFERENCE_WIDTH / 2, R + REFERENCE_WIDTH / 2]) + np.array([-1, 1]) * FASTEST * KM_S
        edges = bin_edges(order, start, end, shortest=BIN, width=BIN)
        if "start" in order.learnt:
            edges = order.learnt["start"] + BIN * np.arange(order.learnt["flux"].shape[1] + 1)
        if edges is not None and order.series.flux_scale is None:
            return {"unscaled": np.ones(1)} if edges[0] < np.log(K) < edges[-1] else {}
        return {} if edges is None else cut_out(order, edges, scaled=True)

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        parts = [_s_index(joined(run, cutouts, BIN), velocity) for cutouts, velocity in cutouts_at_rest(run, measured)]
        if not (found := columns({"s_index": parts})) and any("unscaled" in each for _, each in measured):
            raise InputError(
                "the bands of s_index lie in several orders, which cannot be compared without the blaze; give the "
                "blaze files or merged spectra, or use ca_h and ca_k, which need neither"
            )
        if self.b_v is not None and found:
            found["log_rhk"] = log_rhk(found["s_index"], self.b_v)
        return found


def _s_index(spectra: Mapping[str, np.ndarray], velocity: float) -> np.ndarray:
    """Measure S and its error, (2, exposure), on the joined spectra of a star at this `velocity` in m/s."""

    def band(centre: float, reach: float, least_known: float, triangle: bool) -> np.ndarray:
        window = np.log([centre - reach, centre + reach]) + np.log1p(velocity / SPEED_OF_LIGHT)
        return window_mean(spectra, window, least_known, BIN, triangle)

    h, k = (band(centre, CORE_FWHM, KNOWN_IN_CORE, triangle=True) for centre in (H, K))
    r, v = (band(centre, REFERENCE_WIDTH / 2, KNOWN_IN_REFERENCE, triangle=False) for centre in (R, V))
    return SLOPE * flux_ratio(h + k, r + v) + [[OFFSET], [0]]


def log_rhk(s_index: Column, b_v: float) -> Column:
    """Convert S to log R′HK by Noyes et al. (1984). It is NaN where S is below the photosphere's own share."""
    bluer = max(0.63 - b_v, 0)
    colour = np.polyval([1.13, -3.91, 2.84, -0.47], b_v) + np.polyval([6.03, -0.814, 0.135, 0], bluer)
    factor, photosphere = 1.34e-4 * 10**colour, 10 ** np.polyval([-2.893, 1.918, 0, -4.898], b_v)
    excess = factor * s_index.value - photosphere
    excess = np.where(excess > 0, excess, np.nan)
    return Column(value=np.log10(excess), error=factor * s_index.error / excess / np.log(10))
