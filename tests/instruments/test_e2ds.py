"""HARPS-N and SOPHIE, and the side files of the pipeline that they share with HARPS."""

import numpy as np
import pytest
from astropy.io import fits

from ssof_core import SPEED_OF_LIGHT, InputError, NotASpectrum


def cards(prefix, instrument, orders, order_times_wavelength):
    polynomials = np.ravel([(order_times_wavelength / order, 0.01) for order in orders])
    drs = {"BJD": 2456200.5, "BERV": -3.0, "CAL TH DEG LL": 1}
    drs |= {f"CAL TH COEFF LL{index}": value for index, value in enumerate(polynomials)}
    return {"INSTRUME": instrument} | {f"{prefix} DRS {key}": value for key, value in drs.items()}


HARPSN = cards("TNG", "HARPN", range(157, 88, -1), 612_000)
SOPHIE = cards("OHP", "SOPHIE", range(88, 49, -1), 344_000) | {"OHP INS FIBER": "HR"}
HARPSN_FLUX, SOPHIE_FLUX = np.full((69, 8), 400, "f4"), np.full((39, 8), 400, "f4")


def test_harpsn_conventions(read, write):
    target = {"ALPHA": "01h30m00.000", "DELTA": "-00:30:36.000", "PMA": -0.5, "PMD": 2.0}
    extra = {f"TNG TEL TARG {key}": value for key, value in target.items()} | {"TNG DRS DRIFT RV USED": 2.0}
    still, exposure = (read(write(HARPSN | more, primary=HARPSN_FLUX)) for more in ({}, extra))
    np.testing.assert_allclose((exposure.wavelength / still.wavelength - 1) * SPEED_OF_LIGHT, -2, atol=1e-4)
    assert (exposure.info.bjd - 2456200.5) * 86400 == pytest.approx(67.184, abs=0.01)
    expected = {"ra": 22.5, "dec": -0.51, "epoch": 2000, "pm_ra": -500, "pm_dec": 2000, "parallax": None}
    assert exposure.info.astrometry.model_dump() == pytest.approx(expected)
    assert (len(still.info.notes), exposure.info.notes) == (1, ())


def test_fibre_b_is_set_aside_though_it_has_as_many_rows(read, write):
    with pytest.raises(NotASpectrum, match="fibre B"):
        read(write(HARPSN | {"TNG DRS BLAZE FILE": "HARPN.07-06_blaze_B.fits"}, primary=HARPSN_FLUX))


def test_pipeline_results_come_from_the_side_files_of_the_same_exposure(read, write):
    path = write(HARPSN, primary=HARPSN_FLUX, name="[a]_e2ds_A.fits")
    ccf = HARPSN | {"TNG DRS CCF RVC": 18.4, "TNG DRS CCF RV": 18.5, "TNG DRS DVRMS": 1.5, "TNG DRS CCF FWHM": 7.0}
    write(ccf | {"TNG DRS BJD": 2456201.5}, name="[a]_ccf_G2_A.fits")
    write(ccf, name="[a]_ccf_G2_B.fits")
    path.with_name("[a]_bis_G2_A.fits").write_text("broken")
    assert read(path).info.pipeline_rv is None
    write(ccf, name="[a]_ccf_K5_A.fits.gz")
    info = read(path).info
    assert (info.pipeline_rv, info.pipeline_rv_err, info.pipeline_indicators) == (18_400, 1.5, {"fwhm": 7000})
    write(ccf | {"TNG DRS BIS SPAN": -0.008}, name="[a]_bis_K5_A.fits")
    assert read(path).info.pipeline_indicators == {"fwhm": 7000, "bis": -8}


def test_sophie_conventions(read, write):
    still = read(write(SOPHIE, primary=SOPHIE_FLUX))
    extra = {"OHP INS FIBER": "HE", "OHP DRS DRIFT RV": 2.0, "OHP DRS BJD": 2455000.5}
    exposure = read(write(SOPHIE | extra, {"BLAZE_A": SOPHIE_FLUX / 800}, SOPHIE_FLUX))
    assert list(still.orders[[0, 26, 38]]) == [88, 62, 50]
    np.testing.assert_array_equal(exposure.wavelength, still.wavelength)
    assert (still.info.instrument, still.info.era, still.info.drift_error) == ("sophie", "octagonal-fibres", 3)
    assert (exposure.info.instrument, exposure.info.era, exposure.blaze[0, 0]) == ("sophie-he", "circular-fibres", 0.5)


def test_sophie_refuses_masked_times(read, write):
    path = write(SOPHIE, primary=SOPHIE_FLUX)
    fits.setval(path, "HIERARCH OHP OBS DATE START", value="2020-01-01T00:00:00", comment="rounded")
    with pytest.raises(InputError, match="masked its times"):
        read(path)


def test_sophies_misspelt_cards_are_read(read, write):
    path = write(SOPHIE, primary=SOPHIE_FLUX)
    content = path.read_bytes()
    start = content.index(b"HIERARCH OHP DRS BERV")
    path.write_bytes(content[:start] + b"H" + content[start : start + 79] + content[start + 80 :])
    assert read(path).z_bary[0] * SPEED_OF_LIGHT == pytest.approx(-3000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"OHP INS FIBER": None}, "HR or HE"),
        (cards("OHP", "SOPHIE", np.arange(88.5, 50, -1), 344_000), "consecutive echelle orders"),
    ],
)
def test_sophie_refuses(read, write, changes, message):
    with pytest.raises(InputError, match=message):
        read(write(SOPHIE | changes, primary=SOPHIE_FLUX))
