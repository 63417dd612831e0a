import numpy as np
import pytest
from astropy.io import fits

from ssof_core import Config, InputError, Source
from ssof_core.plugin.readers import choose_readers


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\n<!DOCTYPE html><title>Log in</title>", "web page.*download it again"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (b"\x80\x04\x95\x00", "pickle.*never"),
        (b"night1/a.fits\r\nnight1/b.fits.gz\r\n", "list of files.*@"),
        (b"Notes on the run", "looks like text"),
        (fits.PrimaryHDU(np.zeros((600, 600), "u2")), "600 × 600.*raw frame.*extract"),
        (fits.PrimaryHDU(np.zeros((3, 50)), fits.Header({"INSTRUME": "OWL"})), "of OWL.*3 × 50.*generic-format"),
        (fits.BinTableHDU(np.zeros(2, [("TIME", float), ("RV", float)])), "table.*TIME, RV"),
    ],
    ids=range(8),
)
def test_a_file_that_no_reader_takes_is_described(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content) if isinstance(content, bytes) else content.writeto(tmp_path / "a")
    with pytest.raises(InputError, match=message):
        choose_readers(Source(tmp_path / "a"), Config())
