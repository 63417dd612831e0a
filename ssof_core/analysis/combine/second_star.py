"""Combining the velocities of a binary's second star across the orders of one instrument.

Before any mean is taken, an epoch that one order got wrong is struck out there, for both stars. In a run stored by
release 0.2 each order named its stars by itself, so the orders that it marks as swapped are turned first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ssof_core.analysis.combine.stack import OUTLIER_SIGMAS, Series, combined, restacked
from ssof_core.data.errors import order_ranges
from ssof_core.results.orders import OrderResult, SecondStar
from ssof_core.results.record import TermColumn

# Two orders disagree on the stars' separation only if they differ by this many errors, which is twice the limit for an
# outlier because a blend's errors may be too small, and by this share of the separation's rms. Swapped labels
# or a false peak err by more than the rms, and a poor fit by far less.
WILD_SIGMAS, WILD_SHARE = 2 * OUTLIER_SIGMAS, 0.3


class TwoStars(NamedTuple):
    """One instrument's orders, with the velocities of the two stars set apart."""

    orders: list[OrderResult]
    """The orders, whose `velocities` are all of the first star."""
    second: list[np.ndarray | None]
    """For each order that found it, the other star's velocities and errors in m/s, (2, model, epoch)."""
    exposures: int
    disputed: int = 0
    """The number of exposures on which a third of the orders or more were struck out."""

    def combined(self, judged: Sequence[OrderResult], rescale: bool) -> tuple[list[OrderResult], dict[str, TermColumn]]:
        """Average the second star over the orders that are used, and record each order's zero point for it."""
        orders, series = list(judged), self._series(judged)
        if not series:
            return orders, self._column(None)
        mean, *scales = combined(list(series.values()), rescale)
        for n, zero_point, scale in zip(series, *scales, strict=True):
            own = SecondStar(swapped=_is_swapped(orders[n]), zero_point=zero_point, error_scale=scale)
            orders[n] = orders[n].replace(second_star=own)
        return orders, self._column(mean)

    def as_stored(self, judged: Sequence[OrderResult], rescale: bool) -> dict[str, TermColumn]:
        """Average the second star with the zero points and error scales that a stored run gave these orders."""
        rows = [(each, own) for n, each in self._series(judged).items() if (own := judged[n].second_star)]
        if not rows:
            return self._column(None)
        zero_point, scale = np.transpose([(own.zero_point, own.error_scale) for _, own in rows])
        return self._column(restacked([each for each, _ in rows], zero_point, scale, rescale).mean())

    def warnings(self) -> list[str]:
        swapped = order_ranges({order.order for order in self.orders if _is_swapped(order)})
        text = f"in order {swapped} the other star has the stronger lines, so templates and indicators there are of it"
        disputed = (
            f"in {self.disputed} exposure(s) the orders disagree on where the two stars are, or on which is which. "
            "Only a majority was believed; check those velocities against an orbit"
        )
        return [text] * bool(swapped) + [disputed] * bool(self.disputed)

    def _series(self, judged: Sequence[OrderResult]) -> dict[int, Series]:
        series = {}
        for n, (order, second) in enumerate(zip(judged, self.second, strict=True)):
            if order.used and order.fit and second is not None:
                velocity, error = second[:, order.fit.reductions[order.reduction]]
                if (own := Series.placed(velocity, error, order.exposures, self.exposures)).weight.any():
                    series[n] = own
        return series

    def _column(self, mean: Series | None) -> dict[str, TermColumn]:
        """Make the second star's column. It is blank if the star was asked for and not found, or else left out."""
        mean = mean or Series(*np.zeros((2, self.exposures)))
        value = np.where(mean.weight > 0, mean.rv, np.nan)
        return {
            block.unknowns.column_name(term, name): TermColumn(value=value, error=mean.error, term=term, unit="m / s")
            for order in self.orders
            if order.fit
            for term, name, block in order.fit.best.blocks("velocity")[:1]
        }


def match_stars(orders: Sequence[OrderResult], exposures: int, stored: Sequence[OrderResult] | None = None) -> TwoStars:
    """Take each order's two stars apart, and strike out the epochs on which it disagrees with most other orders.

    Args:
        orders: One instrument's orders, with their terms pooled. Those with one star are passed on as they are.
        exposures: The number of exposures in the run.
        stored: A stored run's counterpart of each order, if these are new exposures measured against it.
    """
    pairs = {n: pair for n, order in enumerate(orders) if (pair := _pair(order)) is not None}
    results, second = list(orders), list[np.ndarray | None]([None] * len(orders))
    if not pairs:
        return TwoStars(results, second, exposures)
    separation, error = np.full((2, len(pairs), exposures), np.nan)
    for row, (n, pair) in enumerate(pairs.items()):
        if (fit := orders[n].fit) and not fit.best.fault:
            velocities, errors = pair[:, :, fit.reductions["best"]].swapaxes(0, 1)
            separation[row, orders[n].exposures] = np.subtract(*velocities)
            error[row, orders[n].exposures] = np.hypot(*errors)
    swapped = np.array([_is_swapped((stored or orders)[n]) for n in pairs])
    wild = np.zeros(error.shape, bool) if stored else _wild(np.where(swapped[:, None], -separation, separation), error)
    for row, (n, pair) in enumerate(pairs.items()):
        first, second[n] = np.where(wild[row, orders[n].exposures], np.nan, pair[::-1] if swapped[row] else pair)
        own = SecondStar(swapped=bool(swapped[row])) if stored is None else stored[n].second_star
        results[n] = orders[n].with_velocities(*first).replace(second_star=own)
    disputed = 3 * wild.sum(axis=0) >= np.isfinite(error).sum(axis=0).clip(1)
    return TwoStars(results, second, exposures, int(disputed.sum()))


def _is_swapped(order: OrderResult) -> bool:
    return order.second_star is not None and order.second_star.swapped


def _pair(order: OrderResult) -> np.ndarray | None:
    """Gather both stars' velocities, (star, velocity or error, model, epoch). None if the order has one star."""
    models = order.fit.models if order.fit else []
    blocks = [block for model in models for _, _, block in model.blocks("velocity")[:1] if block.prior]
    if not blocks or len(blocks) < len(models):
        return None
    first = order.all_velocities()
    second = np.array([[np.ravel(getattr(block, name)) for block in blocks] for name in ("values", "errors")])
    second[0] += first[0] - [model.rv for model in models]  # A shift that the pooling found moves both stars.
    return np.array([first, second])


def _wild(separation: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Mark the separations, (order, exposure), with which no majority of the orders agrees."""
    known = np.ma.masked_invalid(separation)
    centred = known - np.ma.median(known, axis=1)[:, None]
    centred -= np.ma.median(centred - np.ma.median(centred, axis=0), axis=1)[:, None]
    allowed = np.maximum(WILD_SHARE * np.ma.median(centred.std(axis=1)), WILD_SIGMAS * np.hypot(error[:, None], error))
    agreeing = (np.abs(centred[:, None] - centred) <= allowed).filled(False).sum(axis=1)
    return np.isfinite(separation) & (2 * agreeing <= known.count(axis=0))
