"""Residuals of known content, from their measurement to the finding."""

import re

import numpy as np
import pytest

from ssof_core import SPEED_OF_LIGHT, FittedOrder, OrderSeries
from ssof_core.analysis.checks.residuals import Residuals
from tests.analysis.checks.runs import BERV, SCHEDULE, faults, run_of
from tests.toy import order_fit

PIXEL, SIGMA = 1000.0 * np.arange(3000), 0.005  # m/s, and of the flux
EPOCH = np.arange(40)[:, None]
ORBIT = 15_000 * np.sin(SCHEDULE.bjd)


def star(velocity, seed=0):
    grid, rng = np.arange(-2e5, 3.2e6, 500), np.random.default_rng(seed)
    lines = (rng.random(len(grid)) < 0.02) * rng.uniform(0, 0.7, len(grid))
    depth = np.convolve(lines, np.exp(-0.5 * (np.arange(-30, 31) / 6) ** 2), "same")
    return np.exp(-np.interp(PIXEL - velocity[:, None], grid, depth))


def said(change=lambda model: model, variance=1.0, motion=0.0, stars=1):
    rv = SCHEDULE.velocity + motion
    model = star(rv - BERV)
    series = OrderSeries(
        wavelength=np.tile(5000 * np.exp(PIXEL / SPEED_OF_LIGHT), (40, 1)),
        flux=change(model) + np.random.default_rng(3).normal(0, SIGMA, model.shape),
        variance=np.full(model.shape, SIGMA**2) * variance,
        z_bary=SCHEDULE.z_bary,
        bjd=SCHEDULE.bjd,
        order=100,
    )
    order = FittedOrder(series, order_fit(rv).best, model, model, model, np.ones_like(model), 1 / series.variance)
    return faults(run_of(motion, residuals=Residuals().measure(order), stars=stars).checks)


@pytest.mark.parametrize("motion", [0.0, ORBIT])
def test_noise_alone_passes(motion):
    assert said(motion=motion) == {}


def test_variances_on_the_wrong_scale():
    assert said(variance=200)["error-scale"].startswith(
        "fail: the variances of most toy exposures are 2e+02 times too l"
    )
    one = said(variance=np.where(EPOCH == 7, 0.1, 1))["error-scale"]
    assert float(re.search("of 7.fits are (.*) times too small", one)[1]) == pytest.approx(10, rel=0.15)


def test_a_look_alike_at_the_same_velocity():
    found = said(lambda model: np.where(EPOCH == 4, model**1.15, model))
    assert found["same-star"].startswith("fail: the lines in 4.fits differ")


def test_moonlight():
    found = said(lambda model: model + 0.02 * (EPOCH % 4 == 0) * (star(np.zeros(40)) - 1))
    assert "moonlight" in found["stray-light"]


def test_a_companion_with_lines_of_its_own():
    found = said(lambda model: model + 0.03 * (star(-2 * ORBIT - BERV, seed=9) - 0.85), motion=ORBIT)["stray-light"]
    assert found.startswith("fail")
    assert found.endswith("--stars 2")
    assert float(re.search(r"ratio of about ([\d.]+)", found)[1]) == pytest.approx(0.5, abs=0.05)


def test_a_run_with_two_stars_is_not_told_to_fit_two():
    found = said(lambda model: model + 0.03 * (star(-2 * ORBIT - BERV, seed=9) - 0.85), motion=ORBIT, stars=2)
    assert found["stray-light"].endswith("a third star")
