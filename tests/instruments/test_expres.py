import numpy as np
import pytest
from astropy.io import fits

from ssof_core import InputError, NotASpectrum
from tests.instruments.formats import PIXELS, C, assert_holds, chromatic, expres, slices, table

NOTHING = np.full(PIXELS, np.nan)


def test_the_comb_solution_is_read_with_its_chromatic_term_folded_in(tmp_path, read):
    epochs = slices()
    exposure = read(expres(tmp_path / "a.fits", epochs))
    assert_holds(exposure, epochs)
    info = exposure.info
    assert (info.instrument, info.era, info.exposure_time, info.airmass) == ("expres", "5", 600, 1.2)
    assert info.bjd == pytest.approx(epochs[0].bjd, abs=1e-8)
    assert info.pipeline_indicators == {"fwhm": 7100, "s_index": 0.17}


def test_pixels_beyond_the_comb_are_masked_and_a_missing_barycentric_copy_is_made_up(tmp_path, read):
    epochs = slices()
    comb = chromatic(epochs[0])[0]
    comb[:20] = comb[-20:] = np.nan
    exposure = read(expres(tmp_path / "a.fits", epochs, excalibur=comb, bary_excalibur=NOTHING))
    assert_holds(exposure, epochs, edge=20)
    assert exposure.good.sum() == PIXELS - 40


def test_the_polynomial_is_used_only_when_asked_for(tmp_path, read):
    epochs = slices()
    path = expres(tmp_path / "a.fits", epochs, excalibur=NOTHING, bary_excalibur=NOTHING)
    with pytest.raises(InputError, match=r"a.fits: .*options.expres"):
        read(path)
    shift = read(path, wavelengths="polynomial").wavelength / epochs[0].wavelength - 1
    np.testing.assert_allclose(shift * C, 30, atol=0.01)


def test_lamps_and_files_without_a_barycentric_term_give_no_spectrum(tmp_path, read):
    with pytest.raises(NotASpectrum):
        read(expres(tmp_path / "a.fits", slices(), {"OBSTYPE": "LFC"}))
    with pytest.raises(InputError, match="barycentric wavelengths are missing"):
        read(expres(tmp_path / "a.fits", slices(), bary_excalibur=NOTHING, bary_wavelength=NOTHING))


@pytest.mark.parametrize("options", [{}, {"wavelengths": "polynomial"}])
def test_the_layout_of_2019_has_neither_blaze_nor_comb_solution(tmp_path, read, options):
    epochs = slices()
    observed, z = chromatic(epochs[0])
    columns = {"wavelength": observed, "bary_wavelength": observed * (1 + z)}
    path = expres(tmp_path / "a.fits", epochs, blaze=None, excalibur=None, bary_excalibur=None, **columns)
    exposure = read(path, **options)
    assert_holds(exposure, epochs, deblazed=True)
    assert (exposure.blaze == 1).all()
    assert (exposure.info.era, len(exposure.info.warnings)) == (("5", 0) if options else ("5-polynomial", 1))


def test_the_real_headers_of_2019_are_read(real_data, tmp_path, read):
    first, second = (
        fits.Header.fromstring((real_data / f"formats/headers/expres_2019_{n}.txt").read_text().replace("\n", ""))
        for n in "ab"
    )
    wavelength = 609_000 / np.arange(160, 74, -1)[:, None] * np.linspace(0.99, 1.01, 16)
    columns = {second[f"TTYPE{n}"]: np.ones_like(wavelength) for n in range(1, second["TFIELDS"] + 1)}
    columns |= {"wavelength": wavelength, "bary_wavelength": wavelength * (1 + 8e-5)}
    hdus = [fits.PrimaryHDU(wavelength, first), table("optimal", columns, {"BARYMJD": second["BARYMJD"]})]
    fits.HDUList(hdus).writeto(tmp_path / "a.fits", output_verify="silentfix")
    exposure = read(tmp_path / "a.fits")
    assert (exposure.info.target, len(exposure.orders)) == ("10700", 86)
    assert exposure.info.bjd == pytest.approx(2_458_710.98392382, abs=1e-8)
    np.testing.assert_allclose(exposure.z_bary, 8e-5)
