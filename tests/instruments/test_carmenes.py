import numpy as np
import pytest

from ssof_core import SPEED_OF_LIGHT, InputError, NotASpectrum

CARDS = {"INSTRUME": "CARMENES", "SUBSYS": "nir", "CARACAL BJD": 58586.5, "CARACAL BERV": 8.6}


def images(rows=28, pixels=8):
    flux = np.full((rows, pixels), 0.05, "f4")
    return {"SPEC": flux, "SIG": flux / 50, "WAVE": 9000 + 100 * np.arange(rows)[:, None] + 0.01 * np.arange(pixels)}


@pytest.mark.parametrize(
    ("cards", "applied", "error"),
    [
        ({"SERVAL FP RV": 15.2, "SERVAL FP E_RV": 0.4, "DRIFT FP RV": 15.6}, -15.2, 0.4),
        ({"DRIFT FP RV": 15.6, "DRIFT FP E_RV": 0.2}, -15.6, 0.2),
        ({}, 0, 15),
    ],
)
def test_a_measured_drift_is_subtracted_and_a_missing_one_is_an_error(read, write, cards, applied, error):
    exposure = read(write(CARDS | {f"CARACAL {key}": value for key, value in cards.items()}, images()))
    assert (exposure.wavelength[0, 0] / 9000 - 1) * SPEED_OF_LIGHT == pytest.approx(applied, abs=1e-4)
    assert (exposure.info.drift_error, bool(exposure.info.notes)) == (error, not cards)


def test_a_red_half_never_takes_the_place_of_a_blue_one(read, write):
    arrays = images()
    arrays["SPEC"][1, :4] = arrays["SPEC"][2, 4:] = np.nan
    exposure = read(write(CARDS, arrays))
    assert (list(exposure.orders[:5]), list(exposure.slices[:5])) == ([63, 63, 61, 60, 60], [0, 1, 0, 0, 1])
    np.testing.assert_allclose(exposure.wavelength[:3, 0], [9000, 9000.04, 9200])


def test_the_visible_channel(read, write):
    extra = {"SUBSYS": "VIS", "CARACAL SERVAL RV": -1.25, "CARACAL SERVAL E_RV": 0.002, "CARACAL XTR QCFLAG": 2}
    exposure = read(write(CARDS | extra, images(61, 4096)))
    info = exposure.info
    assert (info.instrument, info.pipeline_rv, info.pipeline_rv_err) == ("carmenes-vis", -1250, 2)
    assert "QCFLAG" in info.pipeline_fault
    assert list(exposure.orders[[0, -1]]) == [118, 58]
    assert exposure.variance[0, 0] == pytest.approx(1e-6)


def test_what_is_not_a_star_or_not_precise_is_refused(read, write):
    for path in (write(CARDS | {"CARACAL CATG": "FP,FP"}, images()), write(CARDS, images(), name="nir_B.fits")):
        with pytest.raises(NotASpectrum):
            read(path)
    with pytest.raises(InputError, match="too coarse"):
        read(write(CARDS, images() | {"WAVE": images()["WAVE"].astype("f4")}))
    with pytest.raises(InputError, match="28 orders"):
        read(write(CARDS, images(61)))
