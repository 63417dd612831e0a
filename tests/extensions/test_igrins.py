"""The IGRINS package on real files. Its own tests, which `test_packages.py` runs, need none."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import maximum_filter1d

from ssof_core import SPEED_OF_LIGHT, Source


@pytest.fixture
def reader(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "plugins" / "ssof-igrins")
    return import_module("ssof_igrins.reader").Igrins()


def test_the_methane_lies_where_apogees_telluric_model_has_it(reader, real_data):
    path = next(real_data.glob("formats/igrins/*.spec.*"))
    exposure = reader.read(Source(path))
    assert exposure.orders.tolist() == list(range(98, 126))
    wavelength, flux = (array[107 - 98, 200:-200] for array in (exposure.wavelength, exposure.flux))
    depth = np.nan_to_num(1 - flux / maximum_filter1d(np.nan_to_num(flux), 60))
    visit = min(real_data.glob("apogee_kic6864859/spectra/*"))
    model = fits.getdata(visit, 4)[0, ::-1], 1 - fits.getdata(visit, 7)[0, ::-1]
    trials = np.arange(-100_000, 100_000, 250)
    match = [depth @ np.interp(wavelength / (1 + v / SPEED_OF_LIGHT), *model, 0, 0) for v in trials]
    assert abs(trials[np.argmax(match)]) <= 500


def test_the_sn_file_gives_the_same_variance(reader, real_data, tmp_path):
    for path in real_data.glob("formats/igrins/*.s[pn]*"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    whole, without = (reader.read(Source(next(at.glob("*.spec.*")))) for at in (path.parent, tmp_path))
    np.testing.assert_allclose(without.variance[without.good], whole.variance[without.good], rtol=1e-5)
