import tarfile

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from ssof_core import SPEED_OF_LIGHT, Config, NotASpectrum, air_to_vacuum, inspect
from tests.instruments import test_e2ds, test_harps

AIR = 5000 + 0.01 * np.arange(6000)
FLUX = np.random.default_rng(0).normal(1000, 30, len(AIR)).astype("f4")
AXIS = {"CRVAL1": 5000.0, "CDELT1": 0.01, "CRPIX1": 1.0}
HARPS = {key: value for key, value in test_harps.CARDS.items() if "CAL TH" not in key}


@pytest.mark.parametrize(
    ("cards", "prefix", "name"), [(HARPS, "ESO", "harps-s1d"), (test_e2ds.HARPSN, "TNG", "harps-n-s1d")]
)
def test_wavelengths_go_back_to_the_observer_and_to_vacuum_with_the_drift(write, read, cards, prefix, name):
    drs = {f"{prefix} DRS {key}": v for key, v in {"BERV": 20.0, "DRIFT RV USED": 3.0, "DRIFT QC": "PASSED"}.items()}
    exposure = read(write(cards | AXIS | drs, primary=FLUX))
    expected = air_to_vacuum(AIR / (1 + (20_000 + 4.647) / SPEED_OF_LIGHT)) / (1 + 3 / SPEED_OF_LIGHT)
    kept = np.isin(FLUX, exposure.flux) & (expected > exposure.wavelength.min() - 0.001)
    np.testing.assert_allclose(exposure.wavelength[exposure.good], expected[kept], rtol=5e-12)
    np.testing.assert_allclose(exposure.z_bary * SPEED_OF_LIGHT, 20_000)
    assert (exposure.info.instrument, exposure.info.variance_estimated) == (name, True)
    assert np.median(exposure.variance[exposure.good]) == pytest.approx(900, rel=0.1)


def test_the_e2ds_wins_by_its_name_or_else_by_its_time(write, read, tmp_path):
    write(test_harps.CARDS, primary=test_harps.FLUX, name="one_e2ds_A.fits")
    path = write(HARPS | AXIS, primary=FLUX, name="one_s1d_A.fits")
    with pytest.raises(NotASpectrum, match=r"one_e2ds_A\.fits beside it"):
        read(path)
    path.rename(tmp_path / "renamed.fits")
    reasons = {each.file: each.reason for each in inspect(tmp_path, Config(workers=1)).rejected}
    assert reasons["renamed.fits"].startswith("duplicate of one_e2ds_A.fits")


def test_a_real_s1d_has_the_wavelengths_of_its_e2ds_at_every_seam(real_data, read, tmp_path):
    with tarfile.open(next((real_data / "formats/harps_archive").glob("*.tar"))) as bundle:
        for member in bundle:
            (tmp_path / member.name.split("_")[1]).write_bytes(bundle.extractfile(member).read())
    orders, merged = read(tmp_path / "e2ds"), read(tmp_path / "s1d")
    spectrum = CubicSpline(merged.wavelength[merged.good], merged.flux[merged.good])
    for row in (45, 60):
        for start in range(1290, 2800, 256):
            wavelength, flux = (array[row, start : start + 230] for array in (orders.wavelength, orders.flux))
            terms = spectrum(wavelength)[:, None] * np.vander(np.linspace(-1, 1, 230), 3)
            shift = spectrum(wavelength, 1) * wavelength / SPEED_OF_LIGHT
            *_, level, velocity = np.linalg.lstsq(np.column_stack([terms, shift]), flux)[0]
            assert abs(velocity / level) < 1.5


def test_real_headers_with_junk_in_them_are_read(real_data, read):
    exposure = read(next((real_data / "harps_alphacenb/spectra").glob("*2010-06-03T03*")))
    assert exposure.orders.tolist() == list(range(148, 178))
    assert "seams of the CCDs are not mended" in exposure.info.warnings[-1]
