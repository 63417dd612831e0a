"""The check that the orders tell one story. Their scatter about each other is the only direct test of the errors."""

from collections.abc import Iterator, Sequence

import numpy as np

from ssof_core.analysis.checks.residuals import used_orders
from ssof_core.analysis.combine.key_orders import order_series
from ssof_core.analysis.combine.stack import Series, stack
from ssof_core.analysis.significance import sigmas
from ssof_core.plugin.checks import Check
from ssof_core.results.findings import Finding, caution, failure, named_orders, skipped
from ssof_core.results.orders import OrderResult
from ssof_core.results.run import Run

# The errors are doubtful or wrong if the orders scatter by these factors more. Those of real, stabilised spectrographs
# typically scatter by 1.1 to 1.3.
DOUBTFUL, WRONG = 1.6, 5.0
MANY = 0.25  # Losing this share of the orders or their weight is reported. It is usual that tellurics spoil a few.
CAMP = 2.0  # The orders left out form a camp if they lie this many times further from those used than from each other.


def numbers(orders: Sequence[OrderResult]) -> str:
    return named_orders(order.order for order in orders)


class Agreement(Check):
    """The orders agree within their errors."""

    name = "order-agreement"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        if run.measured_against is not None:
            yield skipped(f"the orders are those of {run.measured_against}, and are not compared again")
            return
        if not used_orders(run):
            yield skipped("no order is used")
        for instrument, used in used_orders(run).items():
            if len(used) == 1:
                text = f"{instrument}: only one order is used, so nothing checks its velocities or their errors"
                yield caution(text, orders=used)
            else:
                yield from _scatter(run, used)
            yield from _left_out(run, used)


def _series(run: Run, orders: Sequence[OrderResult]) -> list[Series]:
    return [series for order in orders if (series := order_series(order, order.reduction, len(run.rv))) is not None]


def _scatter(run: Run, used: Sequence[OrderResult]) -> Iterator[Finding]:
    series, rescaled = _series(run, used), run.config.combine.rescale_errors
    scales = np.array([order.error_scale for order in used]) if rescaled else stack(series, True).error_scale
    typical = np.exp(np.average(np.log(scales), weights=[each.weight.sum() for each in series]))
    free = (len(used) - 1) * (np.median([np.count_nonzero(each.weight) for each in series]) - 1)
    if typical > max(DOUBTFUL, 1 + sigmas() / np.sqrt(2 * free)):
        raised = ", which were raised to match" if rescaled else ""
        yield (failure if typical > WRONG else caution)(
            f"{used[0].instrument}: the orders disagree by {typical:.1f} times their errors{raised}; the model misses "
            "some effect, and any part of it that moves all orders alike is not in the errors, so they cannot be "
            "trusted",
            orders=used,
        )


def _left_out(run: Run, used: Sequence[OrderResult]) -> Iterator[Finding]:
    """Report the orders that were left out for their velocities, if they are many."""
    ours = _series(run, used)
    mean, worst = stack(ours, True).mean(), run.config.combine.max_chi2
    others = [order for order in run.orders if order.instrument == used[0].instrument and not order.used]
    odd = [order for order in others if any(each.disagreement(mean) > worst for each in _series(run, [order]))]
    theirs = _series(run, odd)
    weights = [sum(each.weight.sum() for each in group) for group in (theirs, ours)]
    if len(odd) < MANY * (len(odd) + len(used)) and weights[0] < MANY * sum(weights):
        return
    camp = stack(theirs, True)
    apart = np.std(camp.mean().against(mean)[1])
    among = [np.std(each.against(camp.mean(without=n))[1]) for n, each in enumerate(theirs) if len(theirs) > 1]
    part = "part of " if {order.order for order in odd} & {order.order for order in used} else ""
    what = f"{part}{used[0].instrument} order {numbers(odd)} disagrees with order {numbers(used)}"
    what += f" by {apart:.1f} m/s rms"
    if among and apart > CAMP * np.median(among):
        yield failure(
            f"{what}, and is left out; each camp agrees within itself, so either may be right and the errors cannot be "
            "trusted. The wavelength solution may move, or lines in the observer's frame pull one: see order_rv.csv",
            orders=odd,
        )
    else:
        yield caution(
            f"{what}, and is left out; what spoils so many orders may bias the rest, so the errors cannot be trusted. "
            "Look at their residuals in the report",
            orders=odd,
        )
