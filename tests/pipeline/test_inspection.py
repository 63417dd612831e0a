import gzip
import subprocess
import sys

import numpy as np
import pytest

from ssof_core import Config, InputError, inspect, run
from ssof_core.select.targets import star_key
from tests import toy
from tests.instruments.formats import save
from tests.instruments.test_neid import CARDS, IMAGES, ORDERS

HERE, THERE = {"ra": 359.999, "dec": 4.7}, {"ra": 20.0, "dec": 4.7}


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


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("Gl699", "GL 699", True), ("Gliese 699", "GJ_699", True), ("HD 010700", "hd-10700", True),
        ("NAME Barnard's Star", "barnards star", True), ("* tau Cet", "Tau_Cet", True), ("Sol", "SUN", True),
        ("GJ 15 A", "GJ 15 B", False), ("GJ 105.1", "GJ 1051", False), ("BD+04 35", "BD-04 35", False),
        ("HD 100", "HD 1", False), ("HD 699", "HIP 699", False),
    ],
)  # fmt: skip
def test_spellings(one, other, same):
    assert (star_key(one) == star_key(other)) == same


def test_target_picks_a_star_and_joins_its_names(tmp_path, fitted):
    toy.campaign(tmp_path, 3, target="Gl699", astrometry=HERE)
    toy.write(tmp_path, 3, target="Barnard", astrometry=HERE | {"ra": 0.001})
    toy.write(tmp_path, 4, target="HD 2", astrometry=THERE)
    toy.write(tmp_path, 5, target="")
    with pytest.raises(InputError, match=r'(?s)3 different.*HD 2: 1 file.*7 arcsec.*"Gl699" --target "Barnard"$'):
        run(tmp_path)
    with pytest.raises(InputError, match=r"(?s)no file is of the target GJ 69;.*Gl699: 3"):
        run(tmp_path, Config(target="GJ 69"))
    assert len(run(tmp_path, Config(target="GJ 699")).rv) == 3
    config = Config(target=["GJ 699", "barnard", "Typo"])
    result, found = run(tmp_path, config), inspect(tmp_path, config)
    np.testing.assert_allclose(result.rv, toy.true_velocity(np.arange(4)), atol=1e-3)
    assert [each.reason for each in result.rejected] == ["it is of another target, HD 2", "it names no target"]
    assert "no file is of the target Typo" in result.warnings
    assert found.rejected == result.rejected
    assert [each.star for each in found.exposures if each.kept] == ["Gl699"] * 4


@pytest.mark.parametrize(
    ("name", "places", "rejected", "warned"),
    [
        ("HD 1", [HERE, HERE, HERE, THERE], ["e03.toy"], False),
        ("HD 1", [HERE, HERE, THERE, THERE], [], True),
        ("HD 1", [THERE, THERE, None, {"ra": 0, "dec": 0}], [], False),
        ("Sun", [HERE, HERE, HERE, THERE], [], False),
    ],
)
def test_one_name_at_two_positions(tmp_path, fitted, name, places, rejected, warned):
    for epoch, place in enumerate(places):
        toy.write(tmp_path, epoch, target=name, astrometry=place)
    found = inspect(tmp_path)
    assert [each.file for each in found.rejected if "19.9 degrees" in each.reason] == rejected
    assert sum(each.kept for each in found.exposures) == 4 - len(rejected)
    assert any("covers two stars" in warning for warning in found.warnings) == warned
