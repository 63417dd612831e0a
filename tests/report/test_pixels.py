import numpy as np
import pytest

from ssof_core import FittedOrder, OrderSeries
from ssof_core.report.pixels import Pixels
from tests.report.runs import made_up_run


def test_the_sample_holds_the_median_exposure_and_each_pixels_statistics():
    model = made_up_run(epochs=6, orders=1).orders[0].model
    model = model.replace(rv=np.where(np.arange(6) == 5, np.nan, model.rv))
    sigma, ones = np.array([[5], [3], [1], [2], [4], [9]]) / 100, np.ones((6, 40))
    flux, variance = 0.4 + sigma * ones, sigma**2 * ones
    flux[:, 7] += 2 * sigma[:, 0]
    variance[[0, 2], 9] = np.inf
    weight, unused = 1 / variance, np.arange(40) * ones == 20
    weight[3, 11] /= 10
    series = OrderSeries(
        wavelength=5000 + np.arange(40) * ones, flux=flux, variance=variance, z_bary=np.zeros(6),
        bjd=2_460_000 + np.arange(6), order=1, velocity_mask=unused,
    )  # fmt: skip
    sample = Pixels().measure(FittedOrder(series, model, 0.4 * ones, ones / 4, ones / 4, 2 * ones, weight))
    assert sample["epoch"] == [1]
    assert [sample[name][0] for name in ("flux", "model", "telluric")] == pytest.approx([0.43, 0.4, 0.8], rel=2e-4)
    assert sample["error"][0] == pytest.approx(0.03, rel=0.01)
    np.testing.assert_allclose(sample["scatter"], np.where(np.arange(40) == 7, 3, 1), rtol=1e-6)
    for name, pixel, share in (("masked", 9, 0.4), ("lowered", 11, 0.2), ("no_velocity", 20, 1)):
        np.testing.assert_allclose(sample[name], share * (np.arange(40) == pixel), rtol=0.01)
