"""Orders and exposures that the user leaves out of a combination. Their fits stay, so that it can be undone."""

from collections.abc import Collection, Sequence

import numpy as np

from ssof_core.config.model import CombineConfig
from ssof_core.data.errors import InputError, order_ranges
from ssof_core.data.exposure import ExposureInfo
from ssof_core.results.orders import OrderResult

DROPPED = "it was dropped"


def require_dropped(config: CombineConfig, exposures: Sequence[ExposureInfo], orders: Collection[int]) -> None:
    """Refuse to drop what is not there, which is likely a slip of the pen, or all that is."""
    files = {info.file for info in exposures}
    if missing := set(config.drop_orders) - set(orders):
        raise InputError(f"order {order_ranges(missing)} is not among the run's orders, {order_ranges(orders)}")
    if unknown := [name for name in config.drop_exposures if name not in files]:
        raise InputError(f"{unknown[0]} is not among the run's exposures, which have names such as {min(files)}")
    if orders and (set(orders) <= set(config.drop_orders) or len(files - set(config.drop_exposures)) < 2):
        raise InputError("that would drop every order, or leave fewer than two exposures")


def without_dropped(
    orders: Sequence[OrderResult], exposures: Sequence[ExposureInfo], config: CombineConfig
) -> list[OrderResult]:
    """Give the orders as if the dropped ones had no fit, and the dropped exposures no velocity."""
    dropped = np.isin([info.file for info in exposures], config.drop_exposures)

    def masked(order: OrderResult) -> OrderResult:
        if order.fit and order.order in config.drop_orders:
            return order.replace(fit=None, pooled=None, reason=DROPPED)
        if not order.fit or not dropped[order.exposures].any():
            return order
        models = [model.replace(rv=np.where(dropped[order.exposures], np.nan, model.rv)) for model in order.fit.models]
        return order.replace(fit=order.fit.replace(models=models))

    return list(map(masked, orders))


def with_fit(judged: OrderResult, whole: OrderResult) -> OrderResult:
    """Give an order its whole fit again. Its `velocities` still lack the dropped exposures."""
    if judged.fit and judged.fit is not whole.fit:
        judged = judged.with_velocities(*judged.all_velocities())
    return judged.replace(fit=whole.fit)
