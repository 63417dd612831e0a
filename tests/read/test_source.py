import gzip
import hashlib
import io

import numpy as np
import pytest
from astropy.io import fits

from ssof_core import InputError, Source

IMAGE = np.arange(1200.0).reshape(3, 400)


@pytest.fixture(scope="module")
def whole():
    header = fits.Header({"AIRMASS": " 1.25", "BLANK_": "", "BIG": "inf", "DEC": "-00:30:36.0", "FLAG": True})
    images = {"DOUBLE": IMAGE, "SINGLE": IMAGE.astype("f4"), "COUNTS": IMAGE.astype("u2"), "NOTHING": None}
    stream = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(header=header), *(fits.ImageHDU(v, name=k) for k, v in images.items())]).writeto(
        stream
    )
    return stream.getvalue()


def source_of(tmp_path, content):
    (tmp_path / "file.dat").write_bytes(content)
    return Source(tmp_path / "file.dat")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_reads_by_content_whatever_the_suffix(tmp_path, whole, pack):
    stored = pack(whole)
    with source_of(tmp_path, stored) as source:
        assert source.is_fits
        source.path.unlink()  # it has been read, once
        for name in ("DOUBLE", "single", "COUNTS"):
            np.testing.assert_array_equal(source.array(name, IMAGE.shape), IMAGE)
        assert source.checksum == hashlib.sha256(stored).hexdigest()


def test_header_values(tmp_path, whole):
    with source_of(tmp_path, whole) as source:
        assert source.required_number("AIRMASS") == 1.25
        assert [source.number(key) for key in ("BLANK_", "BIG", "DEC", "FLAG", "ABSENT")] == [None] * 5
        assert source.sexagesimal("DEC") == pytest.approx(-0.51)
        with pytest.raises(InputError, match=r"file\.dat: header keyword ABSENT"):
            source.required_number("ABSENT")


@pytest.mark.parametrize(
    ("name", "shape", "cause"), [("OTHER", None, "missing"), ("NOTHING", None, "no image"), ("DOUBLE", (2, 2), "shape")]
)
def test_names_a_faulty_hdu(tmp_path, whole, name, shape, cause):
    with source_of(tmp_path, whole) as source, pytest.raises(InputError, match=f"{name}.*{cause}"):
        source.array(name, shape)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_truncation_anywhere_is_noticed(tmp_path, whole, pack):
    stored = pack(whole)
    for size in [*range(20, len(stored), len(stored) // 41), len(stored) - 1]:
        with source_of(tmp_path, stored[:size]) as source, pytest.raises(InputError, match=r"file\.dat.*truncated"):
            source.text("AIRMASS")


def test_corrupt_gzip_stream(tmp_path, whole):
    stored = bytearray(gzip.compress(whole))
    stored[-6] ^= 1
    with source_of(tmp_path, stored) as source, pytest.raises(InputError, match="corrupt"):
        source.text("AIRMASS")


def test_other_formats_have_an_empty_header(tmp_path):
    with source_of(tmp_path, b"notes") as source:
        assert (source.is_fits, len(source.header), source.has("FLUX"), source.content) == (False, 0, False, b"notes")


def test_empty_and_absent_files(tmp_path):
    with pytest.raises(InputError, match="empty"):
        source_of(tmp_path, b"").text("A")
    with pytest.raises(InputError, match="cannot be read"):
        Source(tmp_path / "absent").text("A")


@pytest.mark.parametrize("lossy", [False, True])
def test_an_fpacked_file_is_seen_as_it_was_before(tmp_path, lossy):
    image = IMAGE + np.random.default_rng(0).normal(size=IMAGE.shape)
    packing = {"compression_type": "GZIP_2", "quantize_level": 4 * lossy}
    first = fits.CompImageHDU(image, fits.PrimaryHDU(image, fits.Header({"OBJECT": "HD 1"})).header, **packing)
    fits.HDUList([fits.PrimaryHDU(), first, fits.CompImageHDU(-image, name="WAVE", **packing)]).writeto(
        tmp_path / "a.fz"
    )
    with Source(tmp_path / "a.fz") as source:
        assert source.text("OBJECT") == source.text("OBJECT", "PRIMARY") == "HD 1"
        np.testing.assert_allclose(
            [source.array(0), -source.array(1), -source.array("WAVE")], [image] * 3, rtol=0, atol=0.3 * lossy
        )
        assert len(source.warnings) == lossy
