import numpy as np
import pytest
from astropy.io import fits
from ssof_elodie.reader import Elodie

from ssof_core import SPEED_OF_LIGHT, Astrometry, Config, InputError, NotASpectrum, Source, check_instrument, run

MIDDLE = 2_451_001.405
TDB_MINUS_UTC = 63.184 / 86_400


def read(path, **options):
    return Elodie(**options).read(Source(path))


def test_it_conforms(write):
    check_instrument(Elodie(), [write()])


def test_wavelengths_noise_and_time(write, vacuum):
    exposure = read(write(BJD=MIDDLE + 0.003))
    np.testing.assert_allclose(exposure.wavelength, vacuum, rtol=1e-12)
    np.testing.assert_allclose(exposure.variance, exposure.flux + 150)
    assert exposure.orders[[0, -1]].tolist() == [156, 90]
    assert exposure.info.bjd == pytest.approx(MIDDLE + 0.003 + TDB_MINUS_UTC, abs=1e-7)


def test_without_a_bjd_the_middle_of_the_exposure_is_used_with_a_warning(write):
    info = read(write()).info
    assert info.bjd == pytest.approx(MIDDLE + TDB_MINUS_UTC, abs=1e-7)
    assert "no BJD" in info.warnings[-1]


def test_a_missing_berv_comes_from_the_ccf_file_or_the_astrometry(write, tmp_path):
    path = write(BERV=None)
    with pytest.raises(InputError, match="no BERV"):
        read(path)
    # In early July the Earth moves towards the vernal point at nearly its full speed.
    assert 27_000 < read(path, astrometry=Astrometry(ra=0, dec=0)).z_bary[0] * SPEED_OF_LIGHT < 30_000
    header = fits.Header({"INSTRUME": "ELODIE", "BERV": -7.0, "CTRFIT": -33.25})
    fits.PrimaryHDU(np.ones(9), header).writeto(tmp_path / "one_ccf.fits")
    assert read(path).z_bary * SPEED_OF_LIGHT == pytest.approx(-7000)
    assert read(path).info.pipeline_rv == -33_250
    with pytest.raises(NotASpectrum):
        read(tmp_path / "one_ccf.fits")


def test_the_ccf_file_is_found_in_any_case_and_under_a_name_with_brackets(write, tmp_path):
    header = fits.Header({"INSTRUME": "ELODIE", "BERV": -7.0})
    fits.PrimaryHDU(np.ones(9), header).writeto(tmp_path / "one[2]_CCF.fits.gz")
    assert read(write("one[2]_s2d.fits", BERV=None)).z_bary * SPEED_OF_LIGHT == pytest.approx(-7000)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"IMATYP": "FFWO"}, "calibration"),
        ({"COELL4": None}, "COELL4"),
        ({"NORDER": 60}, "NORDER"),
        ({"LLPARS": 0}, "LLPARS"),
        ({"DEGXLL": 999}, "DEGXLL"),
    ],
)
def test_a_faulty_file_is_refused(write, change, cause):
    with pytest.raises(InputError, match=f"one_s2d.fits.*{cause}"):
        read(write(**change))


def test_a_run_recovers_an_injected_signal(write, tmp_path):
    truth = 200 * np.sin(2.0 * np.arange(8))
    for n, velocity in enumerate(truth):
        write(f"{n}_s2d.fits", velocity, n, **{"MJD-OBS": 51000.9 + 30 * n, "BERV": 25 * np.cos(0.5 * n)})
    result = run(tmp_path, Config(workers=1, orders=[120]))
    assert np.std(result.rv - truth) < 2 * np.median(result.rv_err) < 20
