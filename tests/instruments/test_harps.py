import numpy as np
import pytest

from ssof_core import SPEED_OF_LIGHT, InputError, NotASpectrum

FLUX = np.full((72, 8), 400, "f4")
CARDS = {"INSTRUME": "HARPS", "ESO DPR CATG": "SCIENCE", "ESO DRS BJD": 2454200.5, "ESO DRS BERV": 12.0}
CARDS |= {"ESO DRS CAL TH DEG LL": 1, "ESO DRS BLAZE FILE": "HARPS.21:42_blaze_A.fits"}
CARDS |= {f"ESO DRS CAL TH COEFF LL{index}": 0.01 if index % 2 else 5889.951 for index in range(144)}
LAMP = {"INSTRUME": "HARPS", "ESO DPR CATG": "CALIB"}


def test_conventions(read, write):
    target = {"ALPHA": 13000.0, "DELTA": -3036.0, "PMA": -0.5, "PMD": 2.0, "PARALLAX": 0.0}
    exposure = read(write(CARDS | {f"ESO TEL TARG {key}": value for key, value in target.items()}, primary=FLUX))
    assert list(exposure.orders[[0, 45, 46, 71]]) == [161, 116, 114, 89]
    assert exposure.wavelength[0, 0] == pytest.approx(5891.583, abs=0.001)
    assert exposure.z_bary[0] * SPEED_OF_LIGHT == pytest.approx(12_000)
    assert (exposure.info.bjd - 2454200.5) * 86400 == pytest.approx(65.184, abs=0.01)
    expected = {"ra": 22.5, "dec": -0.51, "epoch": 2000, "pm_ra": -500, "pm_dec": 2000, "parallax": None}
    assert exposure.info.astrometry.model_dump() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("drift", "verdict", "applied", "error"),
    [(2.0, "PASSED", -2.0, 0.1), (0.0, "PASSED", 0, 0.1), (0.0, "NONE", 0, 0.3), (2.1e6, "PASSED", 0, 0.3)],
)
def test_a_measured_drift_is_subtracted_and_a_missing_one_is_an_error(read, write, drift, verdict, applied, error):
    still = read(write(CARDS, primary=FLUX))
    cards = {"ESO DRS DRIFT RV USED": drift, "ESO DRS DRIFT QC": verdict, "ESO DRS DRIFT NOISE": 0.1}
    exposure = read(write(CARDS | cards, primary=FLUX))
    np.testing.assert_allclose((exposure.wavelength / still.wavelength - 1) * SPEED_OF_LIGHT, applied, atol=1e-4)
    assert (exposure.info.drift_error, bool(exposure.info.notes)) == (error, error == 0.3)


def test_finds_the_blaze(read, write):
    path = write(CARDS, primary=FLUX)
    assert read(path).blaze is None
    write(LAMP, primary=FLUX / 400, name="HARPS.21_42_blaze_A.fits.gz")
    assert np.all(read(path).blaze == 1)
    assert np.all(read(path, blaze=write(LAMP, primary=FLUX / 200, name="other.fits")).blaze == 2)
    with pytest.raises(InputError, match="science frame"):
        read(path, blaze=path)


@pytest.mark.parametrize(("cards", "shape"), [(LAMP, (72, 8)), (CARDS, (73, 8)), (CARDS, (71, 8)), (CARDS, (99,))])
def test_side_products(read, write, cards, shape):
    with pytest.raises(NotASpectrum):
        read(write(cards, primary=np.ones(shape)))
