"""Pooling a lasting pattern, such as a detector's seams, that no single order has the evidence to fit.

The orders' normal equations are added and solved together. Each order's velocities are then corrected by their
response to the pattern. That depends on the star's shift alone, so it serves for exposures that are measured later too.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.evidence import SIGNIFICANT, price_of_term
from ssof_core.data.patterns import Pattern
from ssof_core.results.orders import OrderResult


def without_patterns(orders: Sequence[OrderResult], stored: Sequence[OrderResult] | None) -> list[OrderResult]:
    """Correct one instrument's velocities for the patterns that its orders show, or that their `stored` twins did."""
    sizes = [each.pooled.patterns if each.pooled else {} for each in stored] if stored else _pooled_sizes(orders)
    return list(map(_corrected, orders, stored or orders, sizes))


def _pooled_sizes(orders: Sequence[OrderResult]) -> list[dict[str, np.ndarray]]:
    """Give each order the sizes of every pattern for which the orders together pay the price of a term."""
    alike: dict[tuple[str, int, tuple[int, ...]], dict[int, Pattern]] = defaultdict(dict)
    sizes, learnt_from = [dict[str, np.ndarray]() for _ in orders], 0
    for n, order in sorted(enumerate(orders), key=lambda each: each[1].order):
        if (fit := order.fit) and not fit.best.fault:
            learnt_from = max(learnt_from, len(order.exposures) if fit.chunk is None else np.sum(fit.chunk == 0))
            for term, pattern in fit.patterns.items():
                alike[term, order.slice, pattern.families.shape][n] = pattern
    for (term, *_), own in alike.items():
        if _together(list(own.values()))[0] > price_of_term(learnt_from):
            for n, found in zip(own, _by_detector(list(own.values())), strict=True):
                sizes[n] |= {term: found} if found.any() else {}
    return sizes


def _together(patterns: Sequence[Pattern]) -> tuple[float, np.ndarray]:
    sums = {name: sum(getattr(each, name) for each in patterns) for name in ("information", "projection")}
    return patterns[0].replace(**sums).likeliest()


def _by_detector(patterns: Sequence[Pattern]) -> Iterator[np.ndarray]:
    """Yield each order's sizes. Where the evidence says that another detector begins, each side is solved by itself."""
    evidence, sizes = _together(patterns)
    apart = [_together(patterns[:n])[0] + _together(patterns[n:])[0] for n in range(1, len(patterns))]
    if apart and max(apart) > evidence + SIGNIFICANT + 2 * np.log(len(apart)):  # The last part pays for the search.
        cut = 1 + int(np.argmax(apart))
        yield from (*_by_detector(patterns[:cut]), *_by_detector(patterns[cut:]))
    else:
        yield from [sizes] * len(patterns)


def _corrected(order: OrderResult, learnt: OrderResult, sizes: dict[str, np.ndarray]) -> OrderResult:
    if not (sizes and (fit := order.fit) and fit.z_bary is not None and learnt.fit):
        return order
    (rv, error), moved = order.all_velocities(), SPEED_OF_LIGHT * np.log1p(fit.z_bary)
    for term, values in sizes.items():
        pattern = learnt.fit.patterns[term]
        for n, model in enumerate(fit.models):
            if term not in model.terms or not model.terms[term][pattern.block].values.any():
                rv[n] += np.interp(model.rv - moved, pattern.star_shift, pattern.response @ values)
    return order.with_velocities(rv, error, patterns=sizes)
