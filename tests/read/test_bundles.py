import gzip
import io
import os
import tarfile

import numpy as np
import pytest
from astropy.io import fits

from ssof_core import inspect, run
from ssof_core.read import limits
from ssof_core.read.bundle import bundled_files
from ssof_instruments.harps import Harps
from tests import toy
from tests.instruments.formats import header
from tests.instruments.test_harps import CARDS, FLUX, LAMP

pytestmark = pytest.mark.usefixtures("fitted")


def bundle(path, members, pack=bytes):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            if isinstance(content, str):
                entry.type, entry.linkname, content = tarfile.SYMTYPE, content, b""
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    path.write_bytes(pack(stream.getvalue()))
    return path


def fits_bytes(cards, image):
    stream = io.BytesIO()
    fits.PrimaryHDU(image, header(cards)).writeto(stream)
    return stream.getvalue()


@pytest.fixture
def members(tmp_path_factory):
    return {path.name: path.read_bytes() for path in sorted(toy.campaign(tmp_path_factory.mktemp("loose")).iterdir())}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_exposure_is_read_and_nothing_is_extracted(tmp_path, members, pack):
    members["../up/e00.toy"] = gzip.compress(members.pop("e00.toy"))
    result = run(bundle(tmp_path / "A.TAR", members | {"link": "e01.toy", "._e01.toy": b"x"}, pack))
    np.testing.assert_allclose(result.rv, toy.true_velocity(np.arange(4)), atol=1e-3)
    assert [each.file for each in result.exposures][:2] == ["A.TAR/up/e00.toy", "A.TAR/e01.toy"]
    assert [(each.file, each.reason[:12]) for each in result.rejected] == [("A.TAR/link", "it is a link")]
    assert len(set(result.checksums.values())) == 4
    assert os.listdir(tmp_path) == ["A.TAR"]
    assert not (tmp_path.parent / "up").exists()


def test_a_run_on_a_bundle_carries_on(tmp_path, members, fitted):
    def stop(stage, done, total):
        if (stage, done) == ("Fitting orders", 1):
            raise KeyboardInterrupt

    path = bundle(tmp_path / "a.tar", members)
    with pytest.raises(KeyboardInterrupt):
        run(path, out=tmp_path / "out", progress=stop)
    np.testing.assert_allclose(run(path, out=tmp_path / "out").rv, toy.true_velocity(np.arange(4)), atol=1e-3)
    assert [series.order for series, _, _ in fitted] == [100, 101]


@pytest.mark.parametrize("size", [3 * 1024, 3 * 1024 + 100, 3 * 1024 + 600])
def test_a_truncated_bundle_is_named_and_its_whole_members_serve(tmp_path, members, size):
    found = inspect(bundle(tmp_path / "a.tar", members, lambda content: content[:size]))
    assert sum(each.kept for each in found.exposures) == 3
    assert found.rejected[0].file == "a.tar"
    assert all("truncated" in each.reason for each in found.rejected)


@pytest.mark.parametrize("limit", ["MOST_MEMBERS", "LARGEST_BUNDLE", "LARGEST_FILE"])
def test_limits(tmp_path, members, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    found = inspect(bundle(tmp_path / "a.tar", members))
    assert found.exposures == []
    assert {"the limit of" in each.reason for each in found.rejected} == {True}


@pytest.mark.parametrize("blaze_inside", [True, False])
def test_neighbours_are_the_other_members_and_then_the_files_beside_the_bundle(tmp_path, blaze_inside):
    members = {"X_E2DS_A.FITS": fits_bytes(CARDS, FLUX)}
    members["X_CCF_M2_A.FITS"] = fits_bytes(CARDS | {"ESO DRS CCF RVC": 1.5}, FLUX[:1])
    (tmp_path / "HARPS.21_42_blaze_A.fits").write_bytes(fits_bytes(LAMP, FLUX / 400))
    if blaze_inside:
        members["calibration/HARPS.21:42_blaze_A.fits"] = fits_bytes(LAMP, FLUX / 200)
    files = bundled_files(bundle(tmp_path / "a.tar", members))
    exposure = Harps().read(next(file for file in files if file.member == "X_E2DS_A.FITS"))
    assert exposure.info.pipeline_rv == 1500
    assert np.all(exposure.blaze == (2 if blaze_inside else 1))


def test_a_real_archive_bundle(real_data):
    (exposure,) = inspect(real_data / "formats/harps_archive").exposures
    assert (exposure.star, len(exposure.orders)) == ("Gl699", 72)
    assert exposure.info.pipeline_rv == pytest.approx(-110_300, abs=500)
