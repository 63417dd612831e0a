"""Chromospheric line indices: the mean flux in a line's core over the mean of two reference windows."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from ssof_core.analysis.indicators.absolute_velocity import FASTEST, absolute_velocity
from ssof_core.analysis.indicators.airglow import without_airglow
from ssof_core.analysis.indicators.cutouts import BIN, FIELDS, WINDOWS, Windows, bin_edges, cut_out, joined, window_mean
from ssof_core.analysis.indicators.series import KM_S, by_instrument, columns, mean_of_orders, spread
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.errors import InputError
from ssof_core.plugin.outputs import Indicator, Measured
from ssof_core.results.orders import FittedOrder
from ssof_core.results.record import Column
from ssof_core.results.run import Run

KNOWN_IN_CORE, KNOWN_IN_REFERENCE = 0.85, 0.6  # An index needs these shares of its windows to have been measured.


class LineIndices(Indicator):
    """Indices of Hα, Ca II H and K, Na D, the Ca II infrared triplet, He I 10830 and three lines of K I."""

    name: ClassVar[str] = "lines"
    velocity_kms: Annotated[float, Field(ge=-2000, le=2000)] | None = Field(default=None, examples=[-20.0])
    """The star's mean barycentric velocity in km/s. Unset: the pipeline's, or else measured on the templates."""

    def measure(self, order: FittedOrder) -> Mapping[str, np.ndarray]:
        """Cut out all that each line's windows could come to lie on, since the star's velocity is not known yet."""
        shift, margin = np.log1p((self.velocity_kms or 0) * KM_S), (FASTEST + 5) * KM_S
        # The stretches of a merged spectrum do not overlap, so a line's windows may lie in two of them.
        found, merged = dict[str, np.ndarray](), order.series.merged and order.series.flux_scale is not None
        for line, (_, (start, _), (_, end)) in WINDOWS.items():
            edges = bin_edges(
                order, start + shift - margin, end + shift + margin, shortest=BIN if merged else end - start
            )
            if (learnt := order.learnt.get(f"{line}_flux")) is not None:
                edges = order.learnt[f"{line}_start"] + BIN * np.arange(learnt.shape[1] + 1)
            if edges is not None:
                found |= {f"{line}_{field}": array for field, array in cut_out(order, edges, scaled=merged).items()}
        return found

    def combine(self, run: Run, measured: Measured) -> Mapping[str, Column]:
        parts: dict[str, list[np.ndarray]] = {line: [] for line in WINDOWS}
        for orders, velocity in cutouts_at_rest(run, measured):
            for line, series in parts.items():
                series += _over_orders(run, orders, line, velocity)
        return columns(parts)


def cutouts_at_rest(run: Run, measured: Measured) -> Iterator[tuple[Measured, float]]:
    """Yield each instrument's orders that have cutouts, with the m/s to add to `run.rv` to make it absolute."""
    groups = [[order for order, _ in own] for own in by_instrument(measured, used=False)]
    for orders, own in zip(groups, by_instrument(measured, used=False), strict=True):
        if cutouts := [(order, found) for order, found in own if any(key.endswith("flux") for key in found)]:
            velocity = absolute_velocity(run, orders)
            if velocity is None and (velocity := absolute_velocity(run, list(chain(*groups)))) is None:
                raise InputError(
                    "the star's absolute velocity is not known: neither the headers nor the strong lines in these "
                    f"orders give a sure one within ±{FASTEST:.0f} km/s; set velocity_kms under [options.lines]"
                )
            yield cutouts, velocity


def _over_orders(run: Run, orders: Measured, line: str, velocity: float) -> list[np.ndarray]:
    """Average the index over the orders that hold the line. The list is empty if none does."""
    keys = {f"{line}_{key}": key for key in (*FIELDS, "scale")}
    own = [(order, {keys[name]: found[name] for name in keys.keys() & found}) for order, found in orders]
    cutouts = [(order, without_airglow(cutout, order)) for order, cutout in own if cutout]
    if cutouts and all("scale" in cutout for _, cutout in cutouts):
        return [_index(joined(run, cutouts), WINDOWS[line], np.log1p(velocity / SPEED_OF_LIGHT))]
    each = []
    for order, cutout in cutouts:
        shift = np.log1p((velocity - order.zero_point) / SPEED_OF_LIGHT)
        each.append(spread(run, order, *_index(cutout, WINDOWS[line], shift)))
    return mean_of_orders(each)


def _index(cutout: Mapping[str, np.ndarray], windows: Windows, shift: float) -> np.ndarray:
    blue, red = (window_mean(cutout, np.add(each, shift), KNOWN_IN_REFERENCE) for each in windows[1:])
    return 2 * flux_ratio(window_mean(cutout, np.add(windows.core, shift), KNOWN_IN_CORE), blue + red)


def flux_ratio(core: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Divide one flux by another, each (flux or variance, epoch). The result is (value or error, epoch)."""
    level = np.where(reference[0] > 0, reference[0], np.nan)
    return np.array([core[0], np.sqrt(core[1] + (core[0] / level) ** 2 * reference[1])]) / level
