import numpy as np
import pytest

from ssof_core import SPEED_OF_LIGHT, InputError, NotASpectrum, Source
from ssof_instruments.hpf import SCIENCE_OVER_SKY, Hpf

PIXEL = np.arange(64.0)
ONES = np.ones((28, 64))
IMAGES = {
    "Sci Flux": ONES,
    "Sci Variance": ONES,
    "Sci Wavl": ONES * (9000 + 0.06 * PIXEL),
    "Sky Flux": ONES * np.where(PIXEL == 50, np.nan, np.exp(-0.5 * ((PIXEL + 0.3 - 20) / 1.5) ** 2)),
    "Sky Variance": ONES,
    "Sky Wavl": ONES * (9000 + 0.06 * (PIXEL + 0.3)),
}
# At the March equinox the Earth heads for the point of the ecliptic at 18 h.
CARDS = {"INSTRUME": "HPF", "OBSTYPE": "Sci", "OBJECT": "star", "QRA": "18:00:00.0", "QDEC": "-23:26:00", "EL": 30.0}
CARDS |= {f"JD_FW{row}": 2458928.66 for row in range(28)}


def test_reads_and_computes_the_barycentric_term(read, write):
    exposure = read(write(CARDS, IMAGES))
    assert list(exposure.orders) == list(range(75, 47, -1))
    np.testing.assert_allclose(exposure.z_bary * SPEED_OF_LIGHT, 29_900, atol=450)
    assert exposure.info.airmass == pytest.approx(2)


def test_goldilocks_takes_a_drift_of_exactly_zero_as_unmeasured(read, write):
    images = {name.replace("Variance", "Error"): image for name, image in IMAGES.items()} | {"Sci Error": 3 * ONES}
    cards = CARDS | {"DATE-OBS": "2022-06-02T03:00:00", "ITIME": 600, "LRVCORR": 0.0}
    exposure = read(write(cards, images))
    info = exposure.info
    assert (info.instrument, info.era, info.drift_error) == ("hpf-goldilocks", "after-2022-downtime", 30)
    assert (exposure.variance[0, 0], exposure.wavelength[0, 0]) == (9, 9000)
    with pytest.raises(InputError, match="not a date and time"):
        read(write(cards | {"DATE-OBS": "2022-06-02"}, images))


def test_the_sky_is_moved_to_the_science_wavelengths(read, write):
    sky = read(write(CARDS, IMAGES)).sky[3]
    np.testing.assert_allclose(sky[1:45], SCIENCE_OVER_SKY * np.exp(-0.5 * ((PIXEL[1:45] - 20) / 1.5) ** 2), atol=0.003)
    assert list(np.flatnonzero(np.isnan(sky))) == [0, 50, 51]


def test_a_pointing_never_stands_in_for_the_position(read, write):
    path = write(CARDS | {"QRA": None, "RA": 18.0, "DEC": -23.4}, IMAGES)
    with pytest.raises(InputError, match="QRA"):
        read(path)
    assert read(path, astrometry={"ra": 90, "dec": 23.4}).z_bary[0] * SPEED_OF_LIGHT < -29_000


def test_a_flat_is_a_blaze_and_not_a_spectrum(read, write):
    flat = write(CARDS | {"OBSTYPE": "Cal"}, {"Sci Flux": 7 * ONES}, name="flat.fits")
    assert np.all(read(write(CARDS, IMAGES), blaze=flat).blaze == 7)
    with pytest.raises(NotASpectrum):
        read(flat)


def test_the_other_pipeline_is_not_claimed(write):
    with Source(write(CARDS, IMAGES | {"Sci Error": ONES})) as source:
        assert not Hpf().recognises(source)
