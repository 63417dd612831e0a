import numpy as np
import pytest
from astropy.io import fits

from ssof_core import SPEED_OF_LIGHT, air_to_vacuum

ORDERS = 156 - np.arange(67)
X = np.linspace(-1, 1, 1024)
U = 2 * (1 / ORDERS - 1 / 156) / (1 / 90 - 1 / 156) - 1
# The series in HEADER, written out term by term.
VACUUM = air_to_vacuum((609_000 + 3200 * X - 60 * (2 * X**2 - 1) + np.outer(U, 20 + 3 * X)) / ORDERS[:, None])
HEADER = {
    "INSTRUME": "ELODIE", "OBJECT": "HD 1", "IMATYP": "OBJO", "EXPTIME": 864.0, "MJD-OBS": 51000.9, "BERV": 12.5,
    "NORDER": 67, "LLOFFSET": 156, "LLPARS": -1, "DEGXLL": 2, "DEGOLL": 1,
    "COELL1": 4 * 609_000.0, "COELL2": 40.0, "COELL3": 6400.0, "COELL4": 3.0, "COELL5": -120.0, "COELL6": 0.0,
}  # fmt: skip


@pytest.fixture
def vacuum():
    return VACUUM


@pytest.fixture
def write(tmp_path):
    """Writes an s2d file of a star with this velocity. A keyword set to None is left out."""

    def write(name="one_s2d.fits", velocity=0.0, seed=0, **changes):
        header = {key: value for key, value in (HEADER | changes).items() if value is not None}
        shift = np.log1p(1000 * header.get("BERV", 0) / SPEED_OF_LIGHT) - np.log1p(velocity / SPEED_OF_LIGHT)
        speed = SPEED_OF_LIGHT * (np.log(VACUUM) + shift)
        depth = np.exp(-0.5 * ((speed % 71_000 - 35_500) / 5000) ** 2)
        depth += 0.5 * np.exp(-0.5 * ((speed % 113_000 - 56_500) / 5000) ** 2)
        blaze = np.tile(1 - 0.6 * X**2, (67, 1))
        counts = np.random.default_rng(seed).poisson(40_000 * blaze * np.exp(-depth))
        primary = fits.PrimaryHDU((counts / blaze).astype("f4"), fits.Header(header))
        fits.HDUList([primary, fits.ImageHDU(blaze.astype("f4"), name="BLZ")]).writeto(tmp_path / name)
        return tmp_path / name

    return write
