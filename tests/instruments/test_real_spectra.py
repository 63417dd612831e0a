"""Signs and frames, held to physics: the air is at rest, and the star is steady once corrected."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from ssof_core import SPEED_OF_LIGHT, NotASpectrum, barycentric_correction, run


@pytest.fixture(scope="module")
def extremes(real_data, read):
    """Of each campaign, two exposures far apart in barycentric velocity."""
    pairs = {}
    for name, stride in (("hpf_lhs3154", 14), ("harps_barnard", 5)):
        exposures = [read(path) for path in sorted((real_data / name / "spectra").iterdir())[::stride]]
        exposures.sort(key=lambda exposure: exposure.z_bary[0])
        pairs[name] = exposures[0], exposures[-1]
        assert (exposures[-1].z_bary[0] - exposures[0].z_bary[0]) * SPEED_OF_LIGHT > 20_000
    return pairs


def lines(exposure, order, barycentric=False):
    row = list(exposure.orders).index(order)
    good = exposure.good[row]
    flux = exposure.flux[row] - (0 if exposure.sky is None else np.nan_to_num(exposure.sky[row]))
    wavelength = exposure.wavelength[row] * (1 + barycentric * exposure.z_bary[row])
    return wavelength[good], np.clip(flux[good] / gaussian_filter1d(flux[good], 30) - 1, -1, 0.5)


def velocity_between(first, second):
    trials = np.arange(-70_000, 70_000, 100.0)
    match = [first[1] @ np.interp(first[0] * (1 + trial / SPEED_OF_LIGHT), *second, 0, 0) for trial in trials]
    return trials[np.argmax(match)]


@pytest.mark.parametrize(("name", "stellar", "telluric"), [("hpf_lhs3154", 61, 67), ("harps_barnard", 110, 89)])
def test_the_air_is_at_rest_and_the_star_is_steady(extremes, name, stellar, telluric):
    spectra = [lines(exposure, telluric) for exposure in extremes[name]]
    deepest = [(wavelength, np.minimum(flux + 0.5, 0)) for wavelength, flux in spectra]  # those of the air
    assert abs(velocity_between(*deepest)) <= 300
    assert abs(velocity_between(*(lines(exposure, stellar, True) for exposure in extremes[name]))) <= 300


def test_harps_sodium_lies_at_its_vacuum_wavelength_and_the_stars_velocity(extremes):
    wavelength, flux = extremes["harps_barnard"][0].wavelength[56], extremes["harps_barnard"][0].flux[56]
    velocity = (wavelength * (1 + extremes["harps_barnard"][0].z_bary[56]) / 5891.583 - 1) * SPEED_OF_LIGHT
    near = np.abs(velocity + 70_000) < 150_000
    assert velocity[near][np.argmin(gaussian_filter1d(flux, 15)[near])] == pytest.approx(-110_500, abs=3000)


def test_our_barycentric_term_follows_the_harps_pipelines(extremes):
    site = {"latitude": -29.2584, "longitude": -70.7345, "height": 2400}
    for exposure in extremes["harps_barnard"]:
        jd = exposure.info.bjd
        for _ in range(3):
            z_bary, bjd = barycentric_correction(jd, exposure.info.astrometry, **site)
            jd += exposure.info.bjd - bjd
        # The pipeline leaves out the relativistic terms, which are nearly constant.
        assert (z_bary - exposure.z_bary[0]) * SPEED_OF_LIGHT == pytest.approx(4.65, abs=0.6)


def test_harps_side_products_and_blaze(real_data, read):
    blaze, ccf, e2ds = sorted((real_data / "formats" / "harps").iterdir())
    assert read(e2ds).blaze.max() == pytest.approx(1, abs=0.05)
    for path in (blaze, ccf):
        with pytest.raises(NotASpectrum):
            read(path)


def test_telluric_lines_that_change_their_width_are_not_taken_for_a_change_of_focus(real_data):
    """HPF's LSF is steady. Taken for one, the water lines' changes raise this order's scatter from 34 to 55 m/s."""
    files = sorted((real_data / "hpf_lhs3154/spectra").iterdir())[5::6]
    found = run(files, {"orders": [68], "workers": 1})
    assert not found.terms
    assert np.std(found.rv) < 38
