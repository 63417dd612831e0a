"""Pooling the terms' values per exposure across the orders of one instrument.

Moonlight, or a star's place in the slit, is nearly the same in all orders, and one order may measure it poorly or
not at all. So each value is taken as a common one plus a scatter between orders, both of unknown size. Near the best
fit a velocity is linear in such values, so each order is corrected with no second fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ssof_core.analysis.combine.patterns import without_patterns
from ssof_core.analysis.combine.stack import ROUNDS, Series, stack
from ssof_core.data.evidence import likeliest_width, marginal, posterior, widened
from ssof_core.data.unknowns import Unknowns
from ssof_core.plugin.pooling import Pooled, Pooling
from ssof_core.plugin.registry import registry
from ssof_core.results.orders import OrderModel, OrderResult, PooledOrder
from ssof_core.results.record import TermColumn

WELL_MEASURED = 4.0  # An order has a say in the typical scatter if it measures the values at twice its noise or better.


class PooledOrders(NamedTuple):
    """One instrument's orders with their pooled velocities, and the pooled values as columns of rv.csv."""

    orders: list[OrderResult]
    columns: dict[str, TermColumn]
    covariance: np.ndarray
    """The covariance of the pooled values, (exposure, column, column)."""
    responses: list[np.ndarray]
    """For each order, m/s of its velocity per unit of each pooled value, (exposure, column)."""

    def shared_error(self, judged: Sequence[OrderResult]) -> np.ndarray:
        """Give the error in m/s that the pooled values add to the mean of the orders that are used, (exposure,)."""
        response, total = np.zeros(self.covariance.shape[:2]), np.zeros(len(self.covariance))
        for order, own in zip(judged, self.responses, strict=True):
            if order.used:
                weight = np.nan_to_num((order.error_scale * order.velocities()[1]) ** -2)
                response[order.exposures] += weight[:, None] * own[order.exposures]
                total[order.exposures] += weight
        response /= np.where(total > 0, total, 1)[:, None]
        return np.sqrt(np.einsum("ni,nij,nj->n", response, self.covariance, response))


class _Column(NamedTuple):
    name: str
    term: str
    block: str
    unknowns: Unknowns

    @property
    def is_shift(self) -> bool:
        return self.unknowns.resembles == "shift"


@dataclass
class _Sizes:
    """What the pooling estimates besides the values."""

    spread: np.ndarray
    """The rms of the common values, (column,)."""
    offsets: np.ndarray
    """How far each order's values lie above the common ones, (order, column)."""
    scatters: np.ndarray
    """How much each order's values scatter about those, (order, column)."""


def pool(
    orders: Sequence[OrderResult],
    bjd: np.ndarray,
    stored: tuple[Sequence[OrderResult], Mapping[str, TermColumn]] | None = None,
) -> PooledOrders:
    """Pool the terms' values across one instrument's orders, and correct each order's velocities by them.

    Args:
        orders: The instrument's orders, with or without fits.
        bjd: The times of all the run's exposures, (exposure,).
        stored: A stored run's counterpart of each order, and its columns. Its sizes are then used as they are.
    """
    pooled = _pool_exposures(orders, bjd, stored)
    return pooled._replace(orders=without_patterns(pooled.orders, stored and stored[0]))


def _pool_exposures(
    orders: Sequence[OrderResult],
    bjd: np.ndarray,
    stored: tuple[Sequence[OrderResult], Mapping[str, TermColumn]] | None,
) -> PooledOrders:
    exposures = len(bjd)
    sound = [order.fit.best if order.fit and not order.fit.best.fault else None for order in orders]
    columns = list(
        {each.name: each for model in sound if model for each in _columns(model) if each.unknowns.is_shared}.values()
    )
    amplitudes = _amplitudes(orders, sound, exposures)
    if not columns:
        nothing = np.zeros((exposures, 0))
        return PooledOrders(
            [order.replace(pooled=None) for order in orders],
            amplitudes,
            np.zeros((exposures, 0, 0)),
            [nothing] * len(orders),
        )

    information, projection = (
        np.zeros((len(orders), exposures, len(columns), len(columns))),
        np.zeros((len(orders), exposures, len(columns))),
    )
    for n, (order, model) in enumerate(zip(orders, sound, strict=True)):
        if model and model.likelihood:
            matrix, vector = marginal(*_equations(model, columns), range(1, 1 + len(columns)))
            information[n, order.exposures], projection[n, order.exposures] = _positive(matrix), vector
    instrument = orders[0].instrument
    for k, each in enumerate(columns):  # What every order holds at zero stays there.
        if not any(model and each.term in model.terms and model.terms[each.term][each.block].prior for model in sound):
            information[:, :, k] = information[:, :, :, k] = projection[:, :, k] = 0
    sizes = _estimate(information, projection, columns) if stored is None else _as_stored(*stored, columns, instrument)
    matrix, vector = (each.sum(axis=0) for each in _blurred(information, projection, sizes))
    common, term = _common(Pooling(bjd, matrix, vector, sizes.spread, {}), columns, stored and stored[1], instrument)
    values, covariance, sizes.spread = common.values, common.covariance, common.spread
    sizes.offsets += common.zero

    names, results, responses = [each.name for each in columns], [], []
    is_shift = np.array([each.is_shift for each in columns])
    if stored is None:
        true_shifts = _true_shift_scatters(orders, columns, values, sizes.offsets, sizes.scatters * ~is_shift)
    else:
        true_shifts = np.array([each.pooled.true_shift_scatter if each.pooled else np.inf for each in stored[0]])
    for order, offsets, scatters, true_shift in zip(orders, sizes.offsets, sizes.scatters, true_shifts, strict=True):
        responses.append(np.zeros((exposures, len(columns))))
        if order.fit is None:
            results.append(order)
            continue
        true = np.where(is_shift, np.minimum(scatters, true_shift), scatters)
        found = [_given(model, columns, values[order.exposures] + offsets, true) for model in order.fit.models]
        responses[-1][order.exposures] = found[order.fit.reductions["best"]][2]
        pooled = PooledOrder(
            rv=np.array([rv for rv, _, _ in found]),
            rv_err=np.array([error for _, error, _ in found]),
            offsets=dict(zip(names, offsets, strict=True)),
            scatters=dict(zip(names, scatters, strict=True)),
            true_shift_scatter=true_shift,
        )
        results.append(order.replace(pooled=pooled))
    blank = np.where(information.any(axis=(0, 2, 3)), 0, np.nan)
    table = {
        each.name: TermColumn(
            value=values[:, k] + blank,
            error=np.sqrt(covariance[:, k, k]) + blank,
            term=each.term,
            unit=each.unknowns.unit,
            spread={instrument: sizes.spread[k]},
            learnt={instrument: common.learnt[each.block]} if each.term == term and each.block in common.learnt else {},
        )
        for k, each in enumerate(columns)
    }
    return PooledOrders(results, table | amplitudes, covariance, responses)


def _common(
    pooling: Pooling, columns: Sequence[_Column], stored: Mapping[str, TermColumn] | None, instrument: str
) -> tuple[Pooled, str]:
    """Find the values that all orders share. Also name the term whose own rule gave them, if one did."""
    entries = registry().entries("terms")
    for term in dict.fromkeys(each.term for each in columns if each.term in entries):
        own, learnt = {each.block: k for k, each in enumerate(columns) if each.term == term}, None
        if stored is not None:
            tables = {block: stored[columns[k].name].learnt for block, k in own.items() if columns[k].name in stored}
            learnt = {block: table[instrument] for block, table in tables.items() if instrument in table}
        if (found := entries[term].value.pool(replace(pooling, columns=own, learnt=learnt))) is not None:
            return found, term
    return Pooled(*posterior(pooling.information, pooling.projection, pooling.spread), pooling.spread), ""


def joined(first: Mapping[str, TermColumn], second: Mapping[str, TermColumn]) -> dict[str, TermColumn]:
    """Join the columns of two instruments, which share no exposure."""
    both = {
        name: one.replace(
            value=np.fmax(one.value, other.value),
            error=np.fmax(one.error, other.error),
            spread=one.spread | other.spread,
            learnt=one.learnt | other.learnt,
        )
        for name, one in first.items()
        if (other := second.get(name))
    }
    return {**first, **second, **both}


def _columns(model: OrderModel) -> list[_Column]:
    return [
        _Column(fitted.unknowns.column_name(term, block), term, block, fitted.unknowns)
        for term, blocks in model.terms.items()
        for block, fitted in blocks.items()
        if fitted.unknowns.per == "exposure" and fitted.unknowns.resembles != "velocity"
    ]


def _equations(model: OrderModel, columns: Sequence[_Column]) -> tuple[np.ndarray, np.ndarray]:
    """Give the model's normal equations for the velocity and these columns. An epoch with no velocity has none."""
    measured, size = np.isfinite(model.rv), 1 + len(columns)
    matrix, vector = np.zeros((len(measured), size, size)), np.zeros((len(measured), size))
    if model.likelihood is None:
        matrix[:, 0, 0] = model.rv_err**-2
    else:
        places = {(each.term, each.block): 1 + k for k, each in enumerate(columns)}
        known = [0, *(1 + k for k, block in enumerate(model.likelihood.blocks) if block in places)]
        at = np.array([0, *(places[block] for block in model.likelihood.blocks if block in places)])
        matrix[:, at[:, None], at], vector[:, at] = marginal(
            model.likelihood.information, model.likelihood.projection, known
        )
    for k, each in enumerate(columns, 1):
        if each.is_shift and each.term not in model.terms:  # Such an order took the shift for a velocity.
            matrix[:, k], vector[:, k] = -matrix[:, 0], -vector[:, 0]
            matrix[:, :, k] = -matrix[:, :, 0]
    matrix[~measured] = vector[~measured] = 0
    return matrix, vector


def _given(
    model: OrderModel, columns: Sequence[_Column], values: np.ndarray, scatters: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Give the velocities, errors and responses, if the model's values scatter about these, (epoch, column)."""
    matrix, vector = _equations(model, columns)
    # The units are the scatter and the velocity's error, so that a scatter of 0 is no special case.
    scale = np.column_stack(
        [np.where(matrix[:, 0, 0] > 0, matrix[:, 0, 0], 1) ** -0.5, np.tile(scatters, (len(matrix), 1))]
    )
    prior = np.diag([1e-12, *np.ones(len(columns))])
    row = np.linalg.inv(matrix * scale[:, :, None] * scale[:, None] + prior)[:, 0] * scale * scale[:, :1]
    response = -np.einsum("ni,nij->nj", row, matrix[:, :, 1:])
    change = np.einsum("ni,ni->n", row, vector) + np.einsum("nj,nj->n", response, values)
    return model.rv + change, np.where(np.isfinite(model.rv), np.sqrt(row[:, 0]), np.nan), response


def _true_shift_scatters(
    orders: Sequence[OrderResult],
    columns: Sequence[_Column],
    values: np.ndarray,
    offsets: np.ndarray,
    scatters: np.ndarray,
) -> np.ndarray:
    """Measure how much each order's shift truly differs from the common one, in m/s.

    Faults of the telluric models set the shifts apart too, but only a true difference moves the star.
    """
    series = {}
    for n, (order, own_offsets, own_scatters) in enumerate(zip(orders, offsets, scatters, strict=True)):
        if order.fit and not order.fit.best.fault and np.isfinite(order.fit.best.rv).sum() > 2:
            rv, error, _ = _given(order.fit.best, columns, values[order.exposures] + own_offsets, own_scatters)
            both = np.zeros((2, len(values)))
            both[:, order.exposures] = np.nan_to_num([rv, error**-2])
            series[n] = Series(*both)
    if len(series) < 2:
        return np.full(len(orders), np.inf)
    scales = stack(list(series.values()), rescale=True).error_scale
    excess = np.sqrt(scales**2 - 1) * [each.median_error for each in series.values()]
    found = np.full(len(orders), np.median(excess))
    found[list(series)] = np.maximum(excess, np.median(excess))
    return found


def _positive(matrix: np.ndarray) -> np.ndarray:
    """Remove the eigenvalues that rounding has made negative from each matrix."""
    scale = np.sqrt(np.maximum(np.einsum("nii->ni", matrix), 1e-300))
    scales = scale[:, :, None] * scale[:, None]
    values, axes = np.linalg.eigh(np.clip(matrix / scales, -1, 1))
    return axes * np.maximum(values, 0)[:, None] @ axes.mT * scales


def _blurred(information: np.ndarray, projection: np.ndarray, sizes: _Sizes) -> tuple[np.ndarray, np.ndarray]:
    """Give what each order says of the common values, with its offset and its scatter allowed for."""
    centred = projection - np.einsum("mnij,mj->mni", information, sizes.offsets)
    return widened(information, centred, sizes.scatters[:, None, None] ** 2 * np.eye(projection.shape[-1]))


def _widths(information: np.ndarray, projection: np.ndarray, others: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """Find the likeliest rms of each column, while the other columns have the rms `others`."""
    widths = np.zeros(len(guesses))
    for k, guess in enumerate(guesses):
        matrix, vector = widened(information, projection, np.diag(others**2 * (np.arange(len(others)) != k)))
        widths[k] = likeliest_width(matrix[:, k, k], vector[:, k], guess)[0]
    return widths


def _estimate(information: np.ndarray, projection: np.ndarray, columns: Sequence[_Column]) -> _Sizes:
    """Estimate the spreads, offsets and scatters. Each order is held against the others, so a bad one loses weight."""
    guesses = np.array([each.unknowns.prior for each in columns])
    relative = np.array([each.unknowns.relative or each.unknowns.resembles == "light" for each in columns])
    least = np.array([each.unknowns.least for each in columns])

    def mean(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        matrix = matrix.sum(axis=0) * np.outer(relative, relative) + np.diag(guesses**-2)
        return np.linalg.solve(matrix, vector.sum(axis=0) * relative)

    sizes = _Sizes(guesses, np.array(list(map(mean, information, projection))), np.zeros(projection.shape[::2]))
    own, typical = (
        np.zeros_like(sizes.scatters),
        np.einsum("mnii->mi", information) / max(1, information.any(axis=(0, 2, 3)).sum()),
    )
    for _ in range(ROUNDS):
        matrices, vectors = _blurred(information, projection, sizes)
        matrix, vector = matrices.sum(axis=0), vectors.sum(axis=0)
        sizes.spread = _widths(matrix, vector, sizes.spread, guesses)
        for n in np.flatnonzero(information.any(axis=(1, 2, 3))):
            values, covariance = posterior(matrix - matrices[n], vector - vectors[n], sizes.spread)
            residual = projection[n] - np.einsum("nij,nj->ni", information[n], values + sizes.offsets[n])
            against, left = widened(information[n], residual, covariance)
            offset = mean(against, left)
            # Two orders cannot tell which of them errs, so each takes its share of their joint variance.
            share = 1 / (1 + typical[n] * np.median(np.einsum("nii->ni", covariance), axis=0))
            own[n] = np.sqrt(
                (1 - share) * own[n] ** 2 + share * _widths(against, left - against @ offset, own[n], guesses) ** 2
            )
            sizes.offsets[n] += offset / 2  # A whole step would have two orders swap places for ever.
        for k, voters in enumerate((typical * np.maximum(sizes.spread, own) ** 2 > WELL_MEASURED).T):
            sizes.scatters[:, k] = np.maximum(
                own[:, k], np.quantile(own[voters, k], 0.5, method="lower") if voters.any() else 0
            )
    other_cause = (np.hypot(sizes.spread, sizes.scatters.min(axis=0)) < least) & [each.is_shift for each in columns]
    sizes.spread[other_cause] = sizes.scatters[:, other_cause] = 0
    return sizes


def _as_stored(
    orders: Sequence[OrderResult], table: Mapping[str, TermColumn], columns: Sequence[_Column], instrument: str
) -> _Sizes:
    def of_orders(field: str) -> np.ndarray:
        return np.array(
            [[getattr(order.pooled, field, {}).get(each.name, 0.0) for each in columns] for order in orders]
        )

    spread = [table[each.name].spread.get(instrument, 0.0) if each.name in table else 0.0 for each in columns]
    return _Sizes(np.array(spread), of_orders("offsets"), of_orders("scatters"))


def _amplitudes(
    orders: Sequence[OrderResult], models: Sequence[OrderModel | None], exposures: int
) -> dict[str, TermColumn]:
    """Average the blocks that orders do not share, for the user's information. Of several values, take the length."""
    sums: dict[_Column, np.ndarray] = {}
    for order, model in zip(orders, models, strict=True):
        for each in _columns(model) if model else ():
            if (
                model
                and not each.unknowns.is_shared
                and (block := model.terms[each.term][each.block]).errors is not None
            ):
                weight = np.isfinite(model.rv) / np.maximum(np.mean(block.errors**2, axis=1), 1e-300)
                size = np.linalg.norm(block.values, axis=1) if each.unknowns.size > 1 else block.values[:, 0]
                total = sums.setdefault(each, np.zeros((2, exposures)))
                total[:, order.exposures] += weight * size, weight
    return {
        each.name: TermColumn(
            value=total / np.where(weight, weight, np.nan),
            error=np.where(weight, weight, np.nan) ** -0.5,
            term=each.term,
            unit=each.unknowns.unit,
        )
        for each, (total, weight) in sums.items()
    }
