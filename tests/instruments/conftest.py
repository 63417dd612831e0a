import pytest
from astropy.io import fits

from ssof_core import Source
from ssof_instruments import ssof_instruments


@pytest.fixture(scope="session")
def read():
    """Read a file with the one reader that recognises it."""

    def read(path, **options):
        with Source(path) as source:
            claims = [reader for reader in ssof_instruments() if reader().recognises(source)]
            (reader,) = [reader for reader in claims if not reader.fallback] or claims
            return reader(**options).read(source)

    return read


@pytest.fixture
def write(tmp_path):
    """Write a FITS file. Cards and images that are None are left out."""

    def write(cards, images=None, primary=None, name="spectrum.fits"):
        header = fits.Header([(f"HIERARCH {k}" if " " in k else k, v) for k, v in cards.items() if v is not None])
        extensions = [fits.ImageHDU(image, name=key) for key, image in (images or {}).items() if image is not None]
        fits.HDUList([fits.PrimaryHDU(primary, header), *extensions]).writeto(tmp_path / name, overwrite=True)
        return tmp_path / name

    return write
