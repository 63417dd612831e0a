import numpy as np
import pytest

from ssof_core import Source
from ssof_instruments._shared.provenance import CALIBRATION_AGE, provenance_of

START = {"DATE-OBS": "2020-01-02T00:00:00.5"}


@pytest.mark.parametrize(
    ("instrument", "cards", "version", "drift", "age"),
    [
        (
            "harps-eggs",
            {
                "ESO DRS VERSION": "HARPS_3.8",
                "ESO DRS DRIFT RV USED": 0.0,
                "ESO DRS CAL TH FILE": "HARPS.2019-12-30T12:00:00.000_wave_A.fits",
            },
            "HARPS_3.8",
            None,
            2.5,
        ),
        ("harps-n", {"TNG DRS CAL TH FILE": "HARPN.2020-01-01T18-00-00.1_e2ds_A.fits"}, "", None, 0.25),
        ("carmenes-vis", {"CARACAL SERVAL FP RV": 15.2, "CARACAL WAVE FILE": 58849.5}, "", 15.2, 0.5),
        ("kpf", {"DRPTAG": "v2.5", "WLSFILE": "/data/kpf_20200101_master_WLS.fits"}, "v2.5", None, 1.0),
    ],
)
def test_each_pipelines_keywords(write, instrument, cards, version, drift, age):
    with Source(write(START | cards, primary=np.ones((2, 2)))) as source:
        found = provenance_of(source, instrument)
    assert (found.version, found.drift) == (version, drift)
    assert found.start == pytest.approx(2_458_850.5, abs=1 / 86_400)
    assert found.readings[CALIBRATION_AGE] == pytest.approx(age, abs=1 / 86_400)


@pytest.mark.parametrize(
    ("instrument", "date"), [("apogee-n", START["DATE-OBS"]), ("hpf", "2020-01-02"), ("hpf", "2020-13-45T25:00:00")]
)
def test_there_is_no_start_for_dithers_or_from_a_date_that_is_not_one(write, instrument, date):
    with Source(write({"DATE-OBS": date}, primary=np.ones((2, 2)))) as source:
        assert provenance_of(source, instrument).start is None
