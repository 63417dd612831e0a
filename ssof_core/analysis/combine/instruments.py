"""One velocity per exposure, from the orders of one or several instruments."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ssof_core.analysis.combine.dropping import with_fit, without_dropped
from ssof_core.analysis.combine.key_orders import (
    combination_warnings,
    combine_instrument,
    order_series,
    require_key_orders,
)
from ssof_core.analysis.combine.offsets import OrderOffset, offset_between, tie_instruments
from ssof_core.analysis.combine.pooling import joined, pool
from ssof_core.analysis.combine.second_star import match_stars
from ssof_core.analysis.combine.stack import Series
from ssof_core.config.model import CombineConfig
from ssof_core.data.base import grouped
from ssof_core.data.exposure import ExposureInfo
from ssof_core.results.orders import OrderFit, OrderResult
from ssof_core.results.record import Offset, TermColumn


class Combination(NamedTuple):
    rv: np.ndarray
    rv_err: np.ndarray
    orders: list[OrderResult]
    warnings: list[str]
    offsets: Sequence[Offset] = ()
    terms: Mapping[str, TermColumn] = {}


def combine(exposures: Sequence[ExposureInfo], orders: Sequence[OrderResult], config: CombineConfig) -> Combination:
    """Average each instrument's orders, and put the instruments that shared stellar models on one scale.

    An exposure that no order measured gets NaN.
    """
    require_key_orders(config, {order.order for order in orders})
    whole, orders = orders, without_dropped(orders, exposures, config)
    judged, means, warnings, bjd = list(orders), {}, [], np.array([each.bjd for each in exposures])
    shared, terms = np.zeros(len(exposures)), dict[str, TermColumn]()
    for instrument, places in grouped(range(len(orders)), lambda n: orders[n].instrument).items():
        pooled = pool([orders[n] for n in places], bjd)
        stars = match_stars(pooled.orders, len(exposures))
        results, mean = combine_instrument(stars.orders, len(exposures), config)
        results, second_star = stars.combined(results, config.rescale_errors)
        shared += pooled.shared_error(results)
        terms = joined(terms, second_star | pooled.columns)
        for place, result in zip(places, results, strict=True):
            judged[place] = result
        if mean is not None:
            means[instrument] = mean
            warnings += [f"{instrument}: {text}" for text in combination_warnings(results, config) + stars.warnings()]

    ties = tie_instruments(list(_links(judged, means)))
    shifts = {name: ties[name].shift if name in ties else 0.0 for name in means}
    scales = grouped(means, lambda name: ties[name].reference if name in ties else name)
    rv, error = np.full((2, len(exposures)), np.nan)
    for names in scales.values():
        pin = np.average([shifts[name] for name in names], weights=[means[name].weight.sum() for name in names])
        for name in names:
            shifts[name] -= pin
            measured = means[name].weight > 0
            rv[measured], error[measured] = means[name].rv[measured] + shifts[name], means[name].error[measured]
    if len(scales) > 1:
        warnings.append(f"these share no stellar model, so each has a zero point of its own: {', '.join(scales)}")
    judged = [order.replace(zero_point=order.zero_point - shifts.get(order.instrument, 0.0)) for order in judged]
    error = np.hypot(np.hypot(error, shared), [exposure.drift_error for exposure in exposures])

    offsets = []
    for name, tie in ties.items():
        second = means[name].weight > 0
        both = second | (means[tie.reference].weight > 0)
        offset, offset_err = offset_between(bjd[both], rv[both], error[both], second[both])
        tie_err = np.linalg.norm([tie.error, *(_mean_shift_error(judged, each) for each in (name, tie.reference))])
        offsets.append(
            Offset(
                instrument=name,
                reference=tie.reference,
                offset=offset,
                offset_err=float(np.hypot(offset_err, tie_err)),
                tie_err=float(tie_err),
            )
        )
    return Combination(rv, error, list(map(with_fit, judged, whole)), warnings, offsets, terms)


def _mean_shift_error(orders: Sequence[OrderResult], instrument: str) -> float:
    """Give the error in m/s that an instrument's zero point has from holding its mean wavelength shift at zero."""
    errors = [
        np.std(block.values) / np.sqrt(len(order.exposures))
        for order in orders
        if order.instrument == instrument and order.used and order.fit
        for _, _, block in order.fit.best.blocks("shift")
    ]
    return float(np.median(errors)) if errors else 0.0


def _links(orders: Sequence[OrderResult], means: dict[str, Series]) -> Iterator[OrderOffset]:
    """Link the instruments by each order's best model, since only that was fitted with the others' best."""
    for order in orders:
        partners = [
            other.fit
            for other in orders
            if other.group == order.group and other.used and other.fit and other.instrument != order.instrument
        ]
        if order.group is None or order.fit is None or not order.used or not partners:
            continue
        mean = means[order.instrument]
        series, share = order_series(order, "best", len(mean.rv)), _shared_part(order.fit, partners)
        if series is not None and share > 0:
            error = order.error_scale / np.sqrt(share * series.weight.sum())
            yield OrderOffset(order.group, order.instrument, series.against(mean)[0], float(error))


def _shared_part(fit: OrderFit, partners: Sequence[OrderFit]) -> float:
    """Give the share of an order's signal that lies where another instrument saw the star too."""
    seen = sum(np.interp(fit.wavelength, other.wavelength, other.snr, left=0, right=0) for other in partners)
    return float(np.sum(fit.snr**2 * (seen > 0)) / max(np.sum(fit.snr**2), 1e-30))
