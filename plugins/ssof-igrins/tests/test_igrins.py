import numpy as np
import pytest
from astropy.io import fits
from ssof_igrins.reader import Igrins

from ssof_core import Astrometry, InputError, NotASpectrum, Source, barycentric_correction, check_instrument

ORDERS = np.array([108, 109, 110])
STEP = 6.8e-6  # in ln λ
MICRONS = 179.1 / ORDERS[:, None] * np.exp(STEP * np.arange(-256, 256))
FLUX = np.random.default_rng(0).normal(10_000, 50, MICRONS.shape).astype("f4")
SPECS = "wtype=multispec " + " ".join(f'spec{n + 1} = "{n + 1} {m} 2 16000. 0.1 512 0."' for n, m in enumerate(ORDERS))
HEADER = {
    "INSTRUME": "IGRINS", "OBSERVAT": "Gemini Observatory", "BAND": "H", "OBJECT": "HD 1", "OBJRA": 105.0,
    "OBJDEC": -57.5, "DATE-OBS": "2020-12-03T05:59:00.000", "DATE-END": "2020-12-03T06:01:00.000",
    "WAT2_001": SPECS[:68], "WAT2_002": SPECS[68:],
}  # fmt: skip
MIDDLE = 2_459_186.75


@pytest.fixture
def write(tmp_path):
    """Writes one of an exposure's three files. A keyword set to None is left out."""

    def write(kind="spec", **changes):
        header = fits.Header({key: value for key, value in (HEADER | changes).items() if value is not None})
        image = {"spec": FLUX, "variance": np.full_like(FLUX, 2500), "sn": FLUX / 50 / np.sqrt(40_000 * STEP)}[kind]
        path = tmp_path / f"SDCH_20201202_0001.{kind}.fits"
        fits.HDUList([fits.PrimaryHDU(image, header), *[fits.ImageHDU(MICRONS)] * (kind == "spec")]).writeto(path)
        return path

    return write


def read(path, **options):
    return Igrins(**options).read(Source(path))


def test_it_conforms(write):
    write("variance")
    check_instrument(Igrins(), [write()])


@pytest.mark.parametrize("kind", ["variance", "sn"])
def test_either_companion_gives_the_variance_and_is_itself_set_aside(write, kind):
    with pytest.raises(NotASpectrum):
        read(write(kind))
    exposure = read(write())
    np.testing.assert_allclose(exposure.variance, 2500, rtol=1e-4)
    np.testing.assert_array_equal(exposure.wavelength, 1e4 * MICRONS)
    assert (exposure.orders.tolist(), exposure.info.instrument) == ([108, 109, 110], "igrins-h")


def test_alone_a_spectrum_has_its_noise_measured(write):
    exposure = read(write())
    assert np.median(exposure.variance) == pytest.approx(2500, rel=0.3)
    assert "noise is measured" in exposure.info.warnings[0]


def test_another_exposures_variance_is_refused(write):
    write("variance", BAND="K")
    with pytest.raises(InputError, match="of another exposure"):
        read(write())


@pytest.mark.parametrize(
    ("changes", "site"),
    [
        ({}, (-30.2408, -70.7367, 2722)),
        ({"OBSERVAT": "Lowell Observatory", "OBJRA": "07:00:00", "OBJDEC": "-57:30:00"}, (34.7444, -111.4222, 2360)),
        ({"OBSERVAT": "McDonald", "DATE-OBS": "2020-12-03-05:59:00.000"}, (30.6717, -104.0217, 2075)),
    ],
)
def test_time_and_barycentric_term_at_each_observatory(write, changes, site):
    exposure = read(write(**changes))
    place = dict(zip(("latitude", "longitude", "height"), site, strict=True))
    z_bary, bjd = barycentric_correction(MIDDLE, Astrometry(ra=105, dec=-57.5), **place)
    np.testing.assert_allclose(exposure.z_bary, z_bary, rtol=0, atol=1e-11)
    assert exposure.info.bjd == pytest.approx(bjd, abs=1e-7)


def test_without_a_position_the_config_must_give_one(write):
    path, star = write(OBJRA=None), Astrometry(ra=10, dec=-20)
    with pytest.raises(InputError, match=r"options\.igrins\.astrometry"):
        read(path)
    assert read(path, astrometry=star).info.astrometry == star
