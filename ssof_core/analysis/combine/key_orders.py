"""Combining one instrument's orders: find the key orders, judge the others against them, and take the weighted mean."""

from collections.abc import Collection

import numpy as np
from scipy.special import chdtri

from ssof_core.analysis.combine.stack import Series, combined, stack
from ssof_core.analysis.significance import CONFIRMED
from ssof_core.config.model import CombineConfig, Reduction
from ssof_core.data.errors import InputError, order_ranges
from ssof_core.results.orders import OrderResult

FALLBACKS: tuple[Reduction, ...] = ("no-stellar-features", "no-features")
FEWEST_KEY_ORDERS = 3  # It takes three orders to tell which one disagrees.
# A key order's errors are within this factor of the first quartile of all orders' errors. A poorer one would add under
# a quarter of a good order's weight to the mean that the others are judged by.
KEY_ERROR_RANGE = 2.0
POOR_FIT = 3.0  # Above this reduced χ², what the model misses is twice the noise's variance, and the user is told.


def order_series(order: OrderResult, reduction: Reduction, exposures: int) -> Series | None:
    """Give the velocities of one of an order's models over all exposures, if it exists and can be trusted."""
    if order.fit is None or reduction not in order.fit.reductions:
        return None
    series = Series.placed(*order.velocities(reduction), order.exposures, exposures)
    is_sound = not order.fit.models[order.fit.reductions[reduction]].fault and np.count_nonzero(series.weight) > 1
    return series if is_sound else None


class RobustJudge:
    """Decides which model of each order is used, if any, by comparing its velocities with the key orders'.

    Args:
        keys: The key orders' velocities, by each one's place among the instrument's orders.
        worst_misfit: The largest reduced χ² of its spectra at which an order is used.
        config: The limits on the velocities.
    """

    spares_key_orders = True

    def __init__(self, keys: dict[int, Series], worst_misfit: float, config: CombineConfig) -> None:
        self.keys, self.worst_misfit, self.config = keys, worst_misfit, config
        self.stack = stack(list(keys.values()), config.rescale_errors)
        self.mean = self.stack.mean()
        self.key_error = float(np.median([self.typical_error(each) for each in keys.values()]))
        # If even the key orders disagree among themselves, the others are allowed as much.
        self.key_chi2 = max(1.0, float(np.median(np.nan_to_num([self.chi2(*each) for each in keys.items()]))))

    def reference(self, n: int) -> Series:
        """Give the mean of the key orders other than order `n` itself."""
        return self.stack.mean(without=list(self.keys).index(n)) if n in self.keys else self.mean

    def typical_error(self, series: Series) -> float:
        return series.median_error

    def chi2(self, n: int, series: Series) -> float:
        return series.disagreement(self.reference(n))

    def most_chi2(self, series: Series) -> float:
        """Give the largest reduced χ² about the key orders at which a model agrees with them.

        An order with smaller errors than theirs may scatter as much as one of them could, since its errors will grow.
        """
        sharper = max(1.0, self.key_error / series.median_error) if self.config.rescale_errors else 1.0
        return self.config.max_chi2 * self.key_chi2 * sharper**2

    def leeway(self, series: Series) -> float:
        """Give the factor by which chance may raise a χ², so that among few epochs noise does not choose the orders."""
        freedom = np.count_nonzero(series.weight) - 1
        return chdtri(freedom, CONFIRMED) / freedom if self.config.rescale_errors else 1.0

    def judged(self, n: int, order: OrderResult) -> OrderResult:
        """Mark order `n` as used with one of its models, or give it the reason why it is left out."""
        reduction, series = self._choose_model(order, self.reference(n))
        if series is None:
            return order.replace(reason=_fault(order))
        if (misfit := _misfit(order, reduction)) > self.worst_misfit:
            simpler = f"the simpler model ({reduction}) agrees better with the key orders, but " * (reduction != "best")
            objection = f"{simpler}it fits badly (reduced chi-square {misfit:.1f})"
        else:
            objection = self.objection(n, series)
        if objection and not (order.key and self.spares_key_orders):
            return order.replace(reason=objection)
        if (wanted := self.config.reduction) == "best":
            return order.replace(reduction=reduction, used=True, reason=_remarks(order, reduction))
        if order_series(order, wanted, len(series.rv)) is None:
            return order.replace(reduction=reduction, reason=f"it has no sound {wanted} model")
        return order.replace(reduction=wanted, used=True, reason="")

    def objection(self, n: int, series: Series) -> str:
        """Say which limit the velocities of order `n` break, if any."""
        if (chi2 := self.chi2(n, series)) > self.most_chi2(series) * self.leeway(series):
            return f"disagrees with the key orders (reduced chi-square {chi2:.1f})"
        ratio = self.typical_error(series) / self.key_error
        if self.config.max_error_ratio and ratio > self.config.max_error_ratio:
            return f"its errors are {ratio:.1f} times the key orders'"
        if self.config.max_rms_ratio and series.rms > self.config.max_rms_ratio * self.mean.rms:
            return f"its velocities scatter {series.rms / self.mean.rms:.1f} times as much as the key orders'"
        return ""

    def _choose_model(self, order: OrderResult, reference: Series) -> tuple[Reduction, Series | None]:
        """Take the best model, unless the order would then be lost and a simpler model saves it.

        Among few epochs a simpler model often agrees better by chance, and to take it then would make the result jump
        with the noise.
        """
        best = order_series(order, "best", len(reference.rv))

        def agrees(series: Series) -> bool:
            return not series.disagreement(reference) > self.most_chi2(series)

        # With no reference, nothing could vouch for a model that the search found wanting.
        if (best is not None and agrees(best)) or not reference.weight.any():
            return "best", best
        for reduction in FALLBACKS:
            if (simpler := order_series(order, reduction, len(reference.rv))) is not None:
                # It is judged with the best model's errors, so that larger errors earn nothing.
                weight = simpler.weight if best is None else best.weight * (simpler.weight > 0)
                if agrees(Series(simpler.rv, weight)):
                    return reduction, simpler
        return "best", best


class PublishedJudge(RobustJudge):
    """Judges as §2.7 of the paper does: by the plain χ² about the key orders' mean, and anew for each reduction."""

    spares_key_orders = False

    def typical_error(self, series: Series) -> float:
        return float(np.nanmean(series.error))

    def chi2(self, n: int, series: Series) -> float:
        return series.plain_chi2(self.mean)

    def most_chi2(self, series: Series) -> float:
        return self.config.max_chi2

    def leeway(self, series: Series) -> float:
        return 1.0

    def judged(self, n: int, order: OrderResult) -> OrderResult:
        if (wanted := self.config.reduction) == "best" or order.fit is None:
            return super().judged(n, order)
        series = order_series(order, wanted, len(self.mean.rv))
        reason = f"it has no sound {wanted} model" if series is None else self.objection(n, series)
        return order.replace(reason=reason) if reason else order.replace(reduction=wanted, used=True, reason="")


JUDGES = {"robust": RobustJudge, "published": PublishedJudge}


def combine_instrument(
    orders: list[OrderResult], exposures: int, config: CombineConfig
) -> tuple[list[OrderResult], Series | None]:
    """Judge the orders, and give them with their mean velocities, which average to zero. None if all are lost."""
    orders = [each.replace(reduction="best", used=False, key=False, zero_point=0.0, error_scale=1.0) for each in orders]
    sound = {n: s for n, order in enumerate(orders) if (s := order_series(order, "best", exposures)) is not None}
    if not sound:
        return [order.replace(reason=_fault(order)) for order in orders], None

    # The limit is relative to the good orders, since stated variances may be too small throughout.
    worst = config.max_misfit * max(1, np.percentile([_misfit(orders[n], "best") for n in sound], 25))
    keys = _key_orders(orders, {n: sound[n] for n in sound if _misfit(orders[n], "best") <= worst}, config)
    judge = JUDGES[config.method]({n: sound[n] for n in keys}, worst, config)
    orders = [judge.judged(n, order.replace(key=n in keys)) for n, order in enumerate(orders)]
    taken = {n: s for n, own in enumerate(orders) if own.used and (s := order_series(own, own.reduction, exposures))}
    if not taken:
        return orders, None
    mean, *scales = combined(list(taken.values()), config.rescale_errors)
    for n, zero_point, scale in zip(taken, *scales, strict=True):
        orders[n] = orders[n].replace(zero_point=zero_point, error_scale=scale)
    return orders, mean


def require_key_orders(config: CombineConfig, orders: Collection[int]) -> None:
    """Refuse key orders that are not among these."""
    if missing := set(config.key_orders) - set(orders):
        raise InputError(f"key order {order_ranges(missing)} is not among the run's orders, {order_ranges(orders)}")


def _key_orders(orders: list[OrderResult], sound: dict[int, Series], config: CombineConfig) -> list[int]:
    """Find the precise orders with the simplest models, less those that disagree with the rest."""
    if named := [n for n in sound if orders[n].order in config.key_orders]:
        return named
    errors = {n: series.median_error for n, series in sound.items()}
    limit = KEY_ERROR_RANGE * np.percentile(list(errors.values()), 25)

    def difficulty(n: int) -> tuple[bool, int]:
        model = orders[n].model
        assert model is not None
        return errors[n] > limit, (model.k_telluric or 0) + model.k_stellar + (model.reduced_chi2 > POOR_FIT)

    ranked = sorted(sound, key=difficulty)
    hardest = difficulty(ranked[min(len(ranked), max(FEWEST_KEY_ORDERS, len(ranked) // 4)) - 1])
    keys = [n for n in sound if difficulty(n) <= hardest]
    if len(keys) >= FEWEST_KEY_ORDERS:
        variance = stack([sound[n] for n in keys], rescale=True).error_scale ** 2
        keys = [n for n, v in zip(keys, variance, strict=True) if v <= config.max_chi2 * np.median(variance)]
    return keys


def _misfit(order: OrderResult, reduction: Reduction) -> float:
    assert order.fit is not None
    return order.fit.models[order.fit.reductions[reduction]].reduced_chi2


def _remarks(order: OrderResult, reduction: Reduction) -> str:
    """Say what a reader should know about an order that is used with this model."""
    remarks = [] if reduction == "best" else [f"the simpler model ({reduction}) agrees better with the key orders"]
    if (misfit := _misfit(order, reduction)) > POOR_FIT:
        remarks.append(f"it fits badly (reduced chi-square {misfit:.1f})")
    return "; ".join(remarks)


def _fault(order: OrderResult) -> str:
    return order.reason if order.model is None else order.model.fault or "fewer than two velocities"


def combination_warnings(orders: list[OrderResult], config: CombineConfig) -> list[str]:
    """Say where a combination, in which some order is used, could not do as its settings ask."""
    used, warnings = [order for order in orders if order.used], []
    if unsound := {order.order for order in orders if order.order in config.key_orders and not order.key}:
        warnings.append(f"order {order_ranges(unsound)} has no sound fit, and so cannot be a key order")
    same = [order for order in used if order.fit and order.model is order.fit.best]
    if config.reduction == "all-features" and same:
        warnings.append(
            f"all-features is the best model in {len(same)} of {len(used)} orders, whose search fitted no larger one; "
            "run with exhaustive = true under [options.greedy], or with --features, to have one"
        )
    return warnings
