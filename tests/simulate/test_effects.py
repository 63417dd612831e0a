import numpy as np
import pytest

from ssof_core import SPEED_OF_LIGHT, Gaussian
from ssof_core.cli import main
from tests.simulated import simulate_order


class OneLine:
    def flux(self, grid, schedule):
        line = np.exp(-0.5 * (SPEED_OF_LIGHT * (grid - np.log(6130)) / 2000) ** 2)
        return np.tile(1 - 0.5 * line, (len(schedule.bjd), 1))


def observed(*effects, **options):
    return simulate_order(**{"effects": effects, "epochs": 6, "pixels": 300, "pixel_narrowing": 0} | options)


def moments(series, depth):
    """The centre and the variance of a line in the observer's frame, in m/s."""
    velocity = SPEED_OF_LIGHT * np.log(series.wavelength / 6130)
    centre = np.average(velocity, weights=depth, axis=1)
    return centre, np.average((velocity - centre[:, None]) ** 2, weights=depth, axis=1)


def shift(before, after, axis=None):
    """m/s by which a spectrum has moved to the red, if by much less than a pixel."""
    slope = np.gradient(before, 620, axis=1)
    return -np.sum((after - before) * slope, axis=axis) / np.sum(slope**2, axis=axis)


def test_pixels_that_lie_to_the_red_put_a_line_to_the_blue():
    (series, plain, _), (told, truth, _) = (
        observed(*each, star=OneLine(), pixels=1500) for each in ([], ["wavelength"])
    )
    assert np.array_equal(told.wavelength, series.wavelength)
    moved = moments(series, 1 - truth.total)[0] - moments(series, 1 - plain.total)[0]
    np.testing.assert_allclose(moved, -truth.effects["wavelength_shift"], atol=60)  # the curvature's share
    assert moved.std() > 200


@pytest.mark.parametrize("effect", ["focus", "lsf"])
def test_the_lsf_has_the_width_asked_for_and_is_stated_as_before(effect):
    nominal = Gaussian(resolving_power=1e5)
    series, truth, stated = observed(effect, star=OneLine(), lsf=nominal)
    variance, sigma = moments(series, 1 - truth.total)[1] - 2000**2 - 620**2 / 12, SPEED_OF_LIGHT / 1e5 / 2.35482
    if effect == "focus":
        np.testing.assert_allclose(variance, (sigma * np.exp(truth.effects["lsf_width"])) ** 2, rtol=1e-3)
    else:
        tail = 0.05 / 1.05
        np.testing.assert_allclose(
            variance, np.dot([1 - tail, tail], [1.44, 6.25]) * sigma**2 + tail * (1 - tail) * 1500**2, rtol=1e-3
        )
    assert stated == nominal


def test_wind_moves_the_air_and_neither_the_star_nor_a_cell():
    calm, windy = (observed(*each, water=1).truth for each in ([], ["wind"]))
    np.testing.assert_allclose(shift(calm.telluric, windy.telluric, 1), windy.effects["wind_velocity"], rtol=0.1)
    np.testing.assert_allclose(windy.stellar, calm.stellar)
    cell = observed("cell", "wind=500", drift=0).truth.telluric
    assert np.ptp(cell, axis=0).max() < 1e-12
    assert 0.5 < cell.min() < cell.mean() < 0.97


def test_moonlight_adds_to_the_continuum_with_its_lines_near_the_observers_frame():
    series, truth, _ = observed("moon=0.1", star=OneLine())
    sun = (truth.total - truth.stellar) / truth.effects["moon_amplitude"][:, None]
    np.testing.assert_allclose(sun[:, 0], 1)
    assert np.abs(moments(series, 1 - sun)[0]).max() < 1001
    assert 0.05 < truth.effects["moon_amplitude"].max() <= 0.1


def test_a_seam_is_a_step_in_the_pixels_positions():
    plain, seamed = (observed(*each, pixels=1024).truth.total for each in ([], ["seams"]))
    before, after = (shift(plain[:, part], seamed[:, part]) for part in (slice(492, 512), slice(512, 532)))
    assert 25 < before - after < 75


def test_flat_field_errors_last_and_fringes_change():
    flat, fringes = (observed(each).truth for each in ("flat=0.01", "fringes"))
    gain, ripple = flat.total / flat.stellar - 1, fringes.total / fringes.stellar - 1
    assert np.ptp(gain, axis=0).max() < 1e-12
    assert gain.std() == pytest.approx(0.01, rel=0.15)
    np.testing.assert_allclose(ripple.max(axis=1), fringes.effects["fringes_amplitude"], rtol=0.01)
    assert set(np.abs(np.fft.rfft(ripple)).argmax(axis=1)) == {round(300 * 620 / 45_000)}


def test_a_companion_has_its_share_of_the_light_and_the_velocities_in_the_truth():
    series, truth, _ = observed("companion=0.25", pixels=600)
    companion = (1.25 * truth.total - truth.stellar) / 0.25
    rest = (
        SPEED_OF_LIGHT * np.log(series.wavelength * (1 + series.z_bary[:, None]) / 6130)
        - truth.effects["rv_b"][:, None]
    )
    aligned = [np.interp(np.linspace(-1e5, 1e5), *each) for each in zip(rest, companion, strict=True)]
    assert np.ptp(aligned, axis=0).max() < 0.01 < 0.3 < np.ptp(aligned)


def test_the_command_writes_the_true_values(tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(f"simulate --out {tmp_path} --epochs 3 --orders 104 --effect companion --effect moon=0.1".split())
    truth = np.genfromtxt(tmp_path / "truth.csv", delimiter=",", names=True, dtype=None)
    assert truth.dtype.names[-2:] == ("rv_b", "moon_amplitude")
    np.testing.assert_allclose(truth["rv"], 12_000 * np.sin(2 * np.pi * truth["bjd"] / 37.3), atol=1e-3)
    np.testing.assert_allclose(truth["rv_b"], -truth["rv"] / 0.6, atol=1e-3)
