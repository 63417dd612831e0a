import gzip
import subprocess
import sys

import pytest

from ssof_core import inspect
from tests.instruments.formats import save
from tests.instruments.test_neid import CARDS, IMAGES, ORDERS


def neid(path, day, images=IMAGES, **cards):
    path.parent.mkdir(parents=True, exist_ok=True)
    dates = {f"SSBJD{order:03}": f"{2459500.5 + day}" for order in ORDERS}  # numbers stored as strings
    return save(path, CARDS | dates | {"OBJECT": "Gl699"} | cards, images)


@pytest.fixture
def download(tmp_path):
    folder = tmp_path / "Données d'été [1]"
    neid(folder / "night 1/L2.FITS", 0)
    neid(folder / "night 1/L1.fits", 0, IMAGES | {"SCIBLAZE": None}, DATALVL=1)
    whole = neid(folder / "night 2/b.fits", 1, OBJECT="GJ 699").read_bytes()
    (folder / "night 2/b.fits.GZ").write_bytes(gzip.compress(whole))
    (folder / "cut.fits").write_bytes(whole[:-4000])
    neid(folder / "c.fits", 2, OBJECT="GL 699")
    neid(folder / "lamp.fits", 3, OBSTYPE="Cal", OBJECT="ThAr")
    (folder / "README.txt").write_text("Thank you for your request")
    (folder / "more.zip").write_bytes(b"PK\x03\x04")
    return folder


def test_a_folder_as_downloaded(download, fitted, monkeypatch):
    monkeypatch.setattr("ssof_core.execute.reading.write_spool", lambda *_: pytest.fail("spooled"))
    found = inspect(download)
    assert [each.info.file for each in found.exposures if each.kept] == ["L2.FITS", "b.fits", "c.fits"]
    assert {(each.star, each.orders, round(each.snr)) for each in found.exposures} == {
        (found.exposures[0].star, tuple(range(100, 171)), 30)
    }
    expected = {
        "L1.fits": "duplicate of L2.FITS (same time), which has a blaze",
        "README.txt": "it is not FITS",
        "b.fits.GZ": "duplicate of b.fits",
        "cut.fits": "the file is truncated",
        "lamp.fits": "a NEID calibration frame",
        "more.zip": "it is a zip archive",
    }
    assert {each.file: each.reason[: len(expected[each.file])] for each in found.rejected} == expected
    assert found.refusal is None
    assert not any("blaze" in warning for warning in found.warnings)


def test_the_command_lists_several_stars_and_imports_no_jax(download, tmp_path):
    neid(download / "other.fits", 5, OBJECT="HD 2")
    (tmp_path / "c.toml").write_text("workers = 1\n[options.mask]\nobserver_file = 'm.txt'\n[options.gp]\n")
    (tmp_path / "m.txt").write_text("5000 5001\n")
    script = "import sys\nfrom ssof_core.cli import main\ntry: main()\nfinally: print('jax' in sys.modules)"
    command = [sys.executable, "-c", script, "inspect", download, "--config", tmp_path / "c.toml", "--files"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for text in ("3 kept of 5", "2021-10-13 to 2021-10-15", "100-170 (71)", "Target          HD 2", "--target NAME"):
        assert text in done.stdout
    assert done.stdout.endswith("False\n")
