"""`ssof plugins new`, and the tutorial that starts from it."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from ssof_core import SPEED_OF_LIGHT, Astrometry, air_to_vacuum, barycentric_correction, load
from ssof_core.cli import main

TUTORIAL = Path(__file__).parents[2] / "docs/how-to/add-a-spectrograph.md"


def write_owl(path, day, velocity):
    header = {"INSTRUME": "OWL", "OBSTYPE": "STAR", "OBJECT": "HD 1", "FIRSTORD": 111, "RDNOISE": 4}
    header |= {"MJD-OBS": 60_000.0 + day, "EXPTIME": 864, "RA": 10.0, "DEC": 3.0}
    site = {"latitude": 31.96, "longitude": -111.60, "height": 2096.0}
    z_bary, _ = barycentric_correction(2_460_000.505 + day, Astrometry(ra=10, dec=3), **site)
    air = 60_000 / np.array([[111], [110]]) * (1 + 3e-6 * np.arange(-500, 500))
    speed = SPEED_OF_LIGHT * np.log(air_to_vacuum(10 * air) * (1 + z_bary)) - velocity
    depth = sum(0.5 * np.exp(-0.5 * ((speed % gap - gap / 2) / 3000) ** 2) for gap in (41_000, 67_000))
    counts = np.random.default_rng(day).poisson(40_000 * np.exp(-depth)).astype("f4")
    images = [fits.ImageHDU(counts, name="COUNTS"), fits.ImageHDU(air, name="LAMBDA")]
    path.parent.mkdir(exist_ok=True)
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(header)), *images]).writeto(path)


def test_new_packages_and_the_tutorial_install_and_pass_their_tests(clean, tmp_path):
    kinds = {"my-echelle2": "instrument", "my-prior": "regularizer", "my-search": "search", "owl": "instrument"}
    kinds |= {"my-check": "check", "my-term": "term"}
    for name, kind in kinds.items():
        clean.run("ssof", "plugins", "new", name, "--kind", kind)
    reader, test = re.findall(r"```python\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL)
    assert len(reader.splitlines()) <= 55
    (tmp_path / "ssof-owl/ssof_owl/instrument.py").write_text(reader)
    (tmp_path / "ssof-owl/tests/test_ssof_owl.py").write_text(test)
    write_owl(tmp_path / "ssof-owl/tests/sample.fits", 0, 0)
    packages = [tmp_path / f"ssof-{name}" for name in kinds]
    clean.install(*packages)
    assert "11 passed" in clean.test(*packages)

    truth = 50 * np.sin(2.0 * np.arange(8))
    for n, velocity in enumerate(truth):
        write_owl(tmp_path / f"spectra/{n}.fits", 30 * n, velocity)
    clean.run("ssof", "run", "spectra", "--out", "results", "--orders", "110", "--workers", "1")
    result = load(tmp_path / "results")
    assert np.std(result.rv - truth) < 2 * np.median(result.rv_err) < 10


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *((name, "start with a letter") for name in ("My Reader", "2df", "../up", "a--b", "é", "", "a" * 31)),
        ("gp", "has that name among the regularizers"),
        ("core", "part of SSOF"),
        ("taken", "exists already"),
    ],
)
def test_a_bad_name_or_an_existing_folder_is_refused(tmp_path, capsys, name, cause):
    (tmp_path / "ssof-taken").mkdir()
    with pytest.raises(SystemExit, match="2"):
        main(["plugins", "new", name, "--kind", "search", "--out", str(tmp_path)])
    assert cause in capsys.readouterr().err
    assert list(tmp_path.rglob("*")) == [tmp_path / "ssof-taken"]
