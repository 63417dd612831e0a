import numpy as np
import pytest

from ssof_core import ExposureInfo
from ssof_core.analysis.combine.instruments import combine
from ssof_core.analysis.combine.second_star import _wild
from ssof_core.config.model import CombineConfig
from ssof_core.results.orders import Component, OrderFit, OrderModel, OrderResult

EPOCHS = 60
TRUE = 10 * np.sin(np.arange(EPOCHS))
EXPOSURES = [ExposureInfo(file=f"{n}", instrument="toy", target="a", bjd=2_459_000.0 + n) for n in range(EPOCHS)]


def model(seed, scatter=2.0, error=2.0, k_stellar=0, fault=None, extra=0.0):
    rv = TRUE + 7 * seed + np.random.default_rng(seed).normal(0, scatter, EPOCHS) + extra
    scores = np.zeros((EPOCHS, k_stellar))
    star = Component(
        log_start=8.5, log_step=1e-6, form="log-linear", template=np.ones(3),
        features=np.zeros((k_stellar, 3)), scores=scores, score_err=scores,
    )  # fmt: skip
    return OrderModel(
        rv=rv, rv_err=np.full(EPOCHS, error), stellar=star, telluric=None, continuum=scores,
        reduced_chi2=1, residual_rms=0.01, fault=fault,
    )  # fmt: skip


def combined(*odd, sound=6, **config):
    """Sound orders, then odd ones, each a model or a dict of reductions."""
    orders = []
    for number, each in enumerate([*map(model, range(sound)), *odd]):
        models = each if isinstance(each, dict) else {"best": each, "no-features": each}
        reductions = {name: n for n, name in enumerate(models)}
        fit = OrderFit(models=list(models.values()), reductions=reductions, candidates=[], wavelength=[1], snr=[1])
        orders.append(OrderResult(instrument="toy", order=number, exposures=np.arange(EPOCHS), fit=fit))
    return combine(EXPOSURES, orders, CombineConfig(**config))


def scatter(found):
    return np.std(found.rv - TRUE)


def test_sound_orders_average_down_with_honest_errors():
    found = combined()
    assert all(order.used for order in found.orders)
    assert scatter(found) == pytest.approx(2 / np.sqrt(6), rel=0.2)
    assert found.rv_err.mean() == pytest.approx(2 / np.sqrt(6), rel=0.1)
    assert np.average(found.rv, weights=found.rv_err**-2) == pytest.approx(0, abs=1e-9)


def test_an_order_with_falsely_tiny_errors_does_not_take_over():
    found = combined(model(9, scatter=4, error=0.01))
    assert scatter(found) < 1.0
    assert found.rv_err.mean() > 0.7


def test_errors_are_widened_in_a_short_series_whose_most_precise_orders_are_the_worst():
    """Ten epochs cannot mend all of it: with the orders' own error scales alone the figure is 1.45."""
    short, pulls = np.where(np.arange(EPOCHS) < 10, 0, np.nan), []
    for first in range(0, 480, 12):
        orders = [model(first + n, *((3, 1) if n < 4 else (4, 4)), extra=short) for n in range(12)]
        found = combined(*orders, sound=0, max_chi2=100)
        pulls.append(np.nanvar((found.rv - TRUE) / found.rv_err, ddof=1))
    assert 0.9 < np.sqrt(np.mean(pulls)) < 1.3


def test_an_order_that_disagrees_or_did_not_converge_is_left_out_with_its_reason():
    found = combined(model(9, scatter=20), model(10, fault="the fit did not converge"))
    assert [order.used for order in found.orders[-2:]] == [False, False]
    assert "disagrees" in found.orders[-2].reason
    assert found.orders[-1].reason == "the fit did not converge"
    np.testing.assert_allclose(found.rv, combined().rv, atol=0.2)


def test_one_bad_frame_costs_neither_the_order_nor_that_epoch():
    found = combined(model(9, extra=500.0 * (np.arange(EPOCHS) == 7)))
    assert found.orders[-1].used
    assert abs(found.rv[7] - TRUE[7]) < 3


def test_an_order_that_lacks_epochs_shifts_none():
    found = combined(model(40, extra=np.where(TRUE > 0, np.nan, 0)))
    assert found.orders[-1].used
    assert scatter(found) < 1.0


def test_a_simpler_model_is_taken_only_where_it_agrees_better():
    spoilt = {"best": model(9, k_stellar=1, extra=-0.5 * TRUE), "no-stellar-features": model(9)}
    helped = {"best": model(10, k_stellar=1), "no-stellar-features": model(10, scatter=5, error=5)}
    assert [order.reduction for order in combined(spoilt, helped).orders[-2:]] == ["no-stellar-features", "best"]


def test_an_order_just_past_the_limit_is_kept_with_less_weight_and_one_far_past_it_is_not():
    zigzag = (-1.0) ** np.arange(EPOCHS)
    near, far = (combined(model(9, scatter=0, error=2, extra=size * zigzag)).orders[-1] for size in (4.8, 9))
    assert near.used
    assert near.error_scale > 1.5
    assert not far.used


def test_the_papers_limits_on_error_and_scatter():
    noisy = model(9, scatter=20, error=20)
    assert combined(noisy).orders[-1].used
    assert "errors are 10.0 times" in combined(noisy, max_error_ratio=4).orders[-1].reason
    assert "scatter" in combined(noisy, max_rms_ratio=2).orders[-1].reason


def test_named_key_orders_and_another_reduction():
    assert [order.order for order in combined(key_orders=(1, 4)).orders if order.key] == [1, 4]
    odd = {"best": model(9), "no-features": model(9, extra=7 * TRUE)}
    found = combined(odd, reduction="no-features", rescale_errors=False)
    assert np.polyfit(TRUE, found.rv, 1)[0] == pytest.approx(2, abs=0.05)


def test_a_lone_order_is_used():
    assert combined(sound=1).orders[0].used


def test_an_order_whose_spectra_fit_badly_never_enters_silently():
    found = combined(model(9).replace(reduced_chi2=5), model(10).replace(reduced_chi2=50))
    assert [(order.used, order.key, order.reason) for order in found.orders[-2:]] == [
        (True, False, "it fits badly (reduced chi-square 5.0)"),
        (False, False, "it fits badly (reduced chi-square 50.0)"),
    ]


def test_the_published_test_clips_nothing_allows_nothing_and_spares_no_key_order():
    wild = model(9, extra=60.0 * (np.arange(EPOCHS) == 3))
    assert combined(wild).orders[-1].used
    for keys in ((), tuple(range(7))):
        found = combined(wild, method="published", rescale_errors=False, key_orders=keys)
        assert [order.used for order in found.orders] == [True] * 6 + [False]
    noisy = [model(seed, scatter=8) for seed in range(6)]
    assert all(order.used for order in combined(*noisy, sound=0).orders)
    assert np.isnan(combined(*noisy, sound=0, method="published").rv).all()


@pytest.mark.parametrize(("method", "used"), [("robust", True), ("published", False)])
def test_the_published_method_chooses_again_for_another_reduction(method, used):
    found = combined({"best": model(9), "no-features": model(9, scatter=9)}, method=method, reduction="no-features")
    assert [order.used for order in found.orders] == [True] * 6 + [used]


def test_a_precise_order_that_scatters_no_more_than_the_others_is_used():
    found = combined(model(9, scatter=2, error=0.3))
    assert found.orders[-1].used
    assert found.orders[-1].error_scale == pytest.approx(2 / 0.3, rel=0.3)


def test_a_simpler_model_that_agrees_only_a_little_better_is_not_taken():
    assert combined({"best": model(9, scatter=3), "no-features": model(9)}).orders[-1].reduction == "best"


def test_key_orders_are_three_or_more_with_errors_like_the_best():
    odd = model(9, scatter=3, error=3), model(10, scatter=5, error=5)
    assert [order.key for order in combined(*odd).orders] == [True] * 7 + [False]
    complex_ones = [model(10 + n, k_stellar=n) for n in range(1, 6)]
    assert [order.key for order in combined(*complex_ones, sound=1).orders] == [True] * 3 + [False] * 3


def test_a_value_far_beyond_the_outlier_limit_keeps_little_weight():
    found = combined(model(9, extra=20.0 * (np.arange(EPOCHS) == 7)))
    assert abs(found.rv[7] - combined(model(9)).rv[7]) < 0.4 * 20 / 7


def test_error_scales_lean_on_each_other_in_a_short_series_and_stand_alone_in_a_long_one():
    short = np.where(np.arange(EPOCHS) < 6, 0, np.nan)
    sound = [combined(*(model(first + n, extra=short) for n in range(8)), sound=0) for first in range(0, 80, 8)]
    assert np.mean([max(order.error_scale for order in each.orders) for each in sound]) < 1.35
    scales = [combined(model(seed, scatter=6), max_chi2=100).orders[-1].error_scale for seed in range(9, 19)]
    assert np.mean(scales) == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize(("error", "miss", "struck"), [(1, 50, 0), (1, 200, 1), (30, 200, 0), (9, 200, 1)])
def test_a_binarys_epoch_is_struck_out_only_if_it_errs_by_many_errors_and_much_of_the_orbit(error, miss, struck):
    separation = np.tile(40 * TRUE, (5, 1))
    separation[0, 7] += miss
    wild = _wild(separation, np.full(separation.shape, error))
    assert (wild.sum(), wild[0, 7]) == (struck, struck)
