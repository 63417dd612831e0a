"""Steps that mask pixels by robust statistics. The paper's own versions are in `published.py`.

A step that masks every epoch goes by the median epoch, so that one bad frame costs no other.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

from ssof_core.config.model import Method, Positive
from ssof_core.data.noise import NORMAL_MEDIAN
from ssof_core.data.series import FEWEST_EPOCHS, OrderSeries
from ssof_core.plugin.parts import Step
from ssof_core.prepare.robust import bin_quantile, continuum_level, median_over_epochs, spike_height, with_neighbours

EDGE_BINS = 64  # The S/N is smoothed over one of so many parts of the order.
SNAP_STENCIL = (1, -4, 6, -4, 1)
# Snap over the flux's range in the same five pixels: 6 for one bad column, 3 for the edge of several,
# and under 1.5 for anything seen through an LSF at least 2.3 pixels wide.
SHARPER_THAN_ANY_LINE = 2.0


class ByMethod(Step):
    """A step whose option `method` may choose another class: its subclass that has this method as the default."""

    def __new__(cls, **options: Any) -> Self:
        chosen = (each for each in cls.__subclasses__() if each.model_fields["method"].default == options.get("method"))
        return super().__new__(next(chosen, cls))


class Flags(Step):
    """Mask what the instrument's pipeline marks as bad, and every pixel without a finite flux and variance."""

    name: ClassVar[str] = "flags"

    def apply(self, series: OrderSeries) -> OrderSeries:
        return series.masked(~series.good if series.flagged is None else ~series.good | series.flagged)


class Edges(ByMethod):
    """Mask the ends of the order where the continuum's S/N is low. It needs the blaze divided out."""

    name: ClassVar[str] = "edges"
    method: Method = "robust"
    """"robust" judges the continuum's S/N in the median spectrum, and "published" each pixel's mean S/N."""
    min_snr: Positive = 5.0
    """Mask an order's ends below this S/N per pixel. In a faint order, the robust method uses half of the peak S/N."""

    def apply(self, series: OrderSeries) -> OrderSeries:
        bright = self._bright(series)
        return series.masked(~np.logical_or.accumulate(bright) | ~np.logical_or.accumulate(bright[::-1])[::-1])

    def _bright(self, series: OrderSeries) -> np.ndarray:
        good = series.good
        # The signal is the continuum's and not the pixel's, or a saturated band would pass for a faint end.
        level = continuum_level(series.flux, good)[:, None]
        snr = median_over_epochs(level / np.sqrt(np.where(good, series.variance, 1.0)), good)
        middle, typical = bin_quantile(snr, snr > 0, 0.5, EDGE_BINS)
        if len(typical) == 0:
            return np.ones(len(snr), bool)
        return np.interp(np.arange(len(snr)), middle, typical) >= min(self.min_snr, np.quantile(typical, 0.9) / 2)


class Unphysical(ByMethod):
    """Mask fluxes significantly above `limit` or below zero, at that epoch only. It needs normalised flux."""

    name: ClassVar[str] = "unphysical"
    method: Method = "robust"
    """"robust" masks flux significantly above `limit` or below zero, and "published" all flux above `limit`."""
    limit: Positive = 2.0
    """Highest flux, in units of the continuum or of an emission line that most epochs show there."""
    significance: Positive = 5.0
    """Standard deviations by which a flux must lie outside the range."""
    neighbours: NonNegativeInt = Field(default=2, le=1000)
    """Pixels masked to either side."""
    spikes: bool = False
    """Also mask cosmic rays below `limit`, by their sharpness. A fit with `fit.robust` has no need of it."""

    def apply(self, series: OrderSeries) -> OrderSeries:
        good = series.good
        flux = np.where(good, series.flux, 0.0)
        margin = self.significance * np.sqrt(np.where(good, series.variance, 1.0))
        bad = self._out_of_range(series, flux, good, margin)
        if self.spikes:
            bad |= good & (spike_height(_bridged(flux, good)) > margin)
        return series.masked(with_neighbours(bad, self.neighbours))

    def _out_of_range(self, series: OrderSeries, flux: np.ndarray, good: np.ndarray, margin: np.ndarray) -> np.ndarray:
        bad = flux - margin > self.limit
        if bad.any():
            bad[bad] = flux[bad] - margin[bad] > self.limit * _usual_flux(series, flux, good, bad)
        return bad | (flux < -margin)


def _bridged(flux: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Draw straight lines across masked pixels, beside which a good one would otherwise look like a spike."""
    pixel = np.arange(flux.shape[1])
    rows = zip(flux, good, strict=True)
    return np.array([np.interp(pixel, pixel[known], row[known]) if known.any() else row for row, known in rows])


def _usual_flux(series: OrderSeries, flux: np.ndarray, good: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Find the highest median flux near each pixel `where` it is asked for, in the observer's frame or the star's."""
    stellar, known = series.wavelength * (1 + series.z_bary[:, None]), np.where(good, flux, np.nan)
    grid = stellar[np.argsort(series.z_bary)[len(stellar) // 2]]

    def aligned(columns: np.ndarray) -> np.ndarray:
        return np.array([np.interp(grid[columns], *row, np.nan, np.nan) for row in zip(stellar, known, strict=True)])

    def nearby_median(at_columns: Callable[[np.ndarray], np.ndarray], place: np.ndarray) -> np.ndarray:
        columns, index = np.unique(np.clip(place[:, None] + np.arange(-2, 3), 0, len(grid) - 1), return_inverse=True)
        values = at_columns(columns)
        return np.nan_to_num(median_over_epochs(values, np.isfinite(values)))[index].max(axis=1)

    on_grid = np.rint(np.interp(stellar[where], grid, np.arange(len(grid)))).astype(int)
    return np.maximum(nearby_median(partial(known.take, axis=1), where.nonzero()[1]), nearby_median(aligned, on_grid))


class Snap(ByMethod):
    """Mask hot and dead columns, found by their snap: the fourth difference of normalised flux along the order."""

    name: ClassVar[str] = "snap"
    method: Method = "robust"
    """"robust" seeks bad columns in the median spectrum and spares real lines. "published" uses the mean one."""
    threshold: Positive = 10.0
    """The standard deviations by which a bad column must stand out."""
    neighbours: NonNegativeInt = Field(default=1, le=1000)
    """Pixels masked to either side."""

    def apply(self, series: OrderSeries) -> OrderSeries:
        good = series.good
        if good.shape[1] < len(SNAP_STENCIL):
            return series
        flux = np.where(good, series.flux, 0.0).astype(np.float32)
        whole = np.logical_and.reduce(_stencil_views(good))
        judged = whole.sum(axis=0) >= FEWEST_EPOCHS  # With fewer, one cosmic ray would pass for a hot column.
        if not judged.any():
            return series
        abnormal = self._abnormal(series, flux, whole, judged)
        return series.masked(with_neighbours(np.pad(judged & abnormal, len(SNAP_STENCIL) // 2), self.neighbours))

    def _abnormal(self, series: OrderSeries, flux: np.ndarray, whole: np.ndarray, judged: np.ndarray) -> np.ndarray:
        good, epochs = series.good, whole.sum(axis=0)
        snap = np.abs(median_over_epochs(np.diff(flux, 4), whole))
        flux_range = median_over_epochs(np.ptp(_stencil_views(flux), axis=0), whole)
        variance = np.convolve(median_over_epochs(series.variance, good), np.square(SNAP_STENCIL), "valid")
        score = snap / np.sqrt(variance / np.maximum(epochs, 1))
        spread = max(1.0, float(np.median(score[judged])) / NORMAL_MEDIAN)
        return (score > self.threshold * spread) & (snap > SHARPER_THAN_ANY_LINE * flux_range)


def _stencil_views(values: np.ndarray) -> np.ndarray:
    """View the values as (place in the stencil, epoch, pixel)."""
    return np.moveaxis(np.lib.stride_tricks.sliding_window_view(values, len(SNAP_STENCIL), axis=1), -1, 0)


class StellarFrame(ByMethod):
    """Set `velocity_mask` wherever the star's spectrum falls, at any epoch, off the order or into a gap.

    A line that entered the velocity in one season and not in another would give a yearly signal.
    """

    name: ClassVar[str] = "stellar-frame"
    method: Method = "robust"
    """Whether a gap is made of pixels that most epochs mask ("robust"), or that any one does ("published")."""
    min_gap: PositiveInt = 12
    """A gap of this many masked pixels keeps the stellar lines that cross it out of the velocities. The paper has 1."""
    ends: NonNegativeInt = 0
    """Pixels at each end of the order to keep out of the velocities, because their wavelengths are poor."""

    def apply(self, series: OrderSeries) -> OrderSeries:
        good = series.good
        live = good.any(axis=1)
        if not live.any():
            return series
        stellar = series.wavelength * (1 + series.z_bary[:, None])
        pixel = np.arange(good.shape[1])
        outer = np.minimum(pixel, pixel[::-1]) < self.ends
        masks = self._lost(stellar[live], good[live])
        starts, ends = np.hstack(
            [[_pixel_edges(rows, index).ravel() for index in self._gaps(lost | outer)] for rows, lost in masks]
        )

        order = np.argsort(starts)
        reach = np.maximum.accumulate(ends[order])
        hidden = stellar < reach[np.searchsorted(starts[order], stellar) - 1]
        return series.replace(velocity_mask=hidden if series.velocity_mask is None else hidden | series.velocity_mask)

    def _lost(self, stellar: np.ndarray, good: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Pair the wavelengths of some epochs, (epoch, pixel), with the pixels that count as lost in them, (pixel,)."""
        return [(stellar, 2 * good.sum(axis=0) < len(good))]

    def _gaps(self, lost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the first pixel of each gap and the one after its last. The ends are gaps, from −1 and to size + 1."""
        changes = np.flatnonzero(np.diff(np.r_[False, True, lost, True, False])) - 1
        first, after = changes[::2], changes[1::2]
        counts = (after - first >= self.min_gap) | (first < 0) | (after > len(lost))
        return first[counts], after[counts]


def _pixel_edges(wavelength: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Find the blue edge of these pixels at each epoch. It is infinite beyond the order's two outer edges."""
    size = wavelength.shape[1]
    inner = np.clip(index, 1, size - 1)
    blue, red = wavelength[:, inner - 1], wavelength[:, inner]
    edges = blue + (red - blue) * (index - inner + 0.5)
    return np.where(index < 0, -np.inf, np.where(index > size, np.inf, edges))
