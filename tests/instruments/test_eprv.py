import numpy as np
import pytest

from ssof_core import Config, ErfTopHat, InputError, NotASpectrum, Source
from ssof_core.plugin.readers import choose_readers
from ssof_instruments.eprv import Eprv
from tests.instruments.formats import PIXELS, C, assert_holds, espdr_cards, slices, standard, translated_expres


def read(path, **options):
    return Eprv(**options).read(Source(path))


@pytest.mark.parametrize("instrument", ["NEID", "HARPS", "HARPN", "ESPRESSO", "NIRPS", "KPF", "CARMENES", "HPF"])
def test_it_wins_over_the_native_reader(tmp_path, instrument):
    assert choose_readers(Source(standard(tmp_path / "a.fits", slices(), instrument)), Config())[0] == "eprv"


@pytest.mark.parametrize("unit", [1, 1e4])
def test_a_sound_file_is_read_as_it_is(tmp_path, unit):
    epochs = slices()
    exposure = read(standard(tmp_path / "a.fits", epochs, WAVE=lambda e: e.wavelength / unit))
    assert_holds(exposure, epochs)
    info = exposure.info
    assert (info.instrument, info.era, info.bjd, info.warnings) == ("neid", "standard-5", epochs[0].bjd, ())


@pytest.mark.parametrize("power", [1, 0.5])
def test_espressos_sigmas_are_squared_and_variances_left_alone(tmp_path, power):
    epochs = slices(count=2)
    changes = {"VAR": lambda e: e.variance**power, "QUALDATA": lambda e: np.arange(PIXELS) == 7}
    exposure = read(standard(tmp_path / "a.fits", epochs, "ESPRESSO", native=espdr_cards(epochs[0]), **changes))
    assert_holds(exposure, epochs)
    assert (exposure.info.instrument, exposure.info.pipeline_rv) == ("espresso-hr21", -16_500)
    assert (exposure.flagged.sum(), len(exposure.info.warnings)) == (2, power != 1)


@pytest.mark.parametrize("power", [1, 0.5])
@pytest.mark.parametrize("unit", [1e-4, 1e-6])
def test_carmenes_sigmas_are_told_by_the_scatter(tmp_path, power, unit):
    epochs = [e._replace(flux=unit * e.flux, variance=unit**2 * e.variance) for e in slices()]
    path = standard(tmp_path / "a.fits", epochs, "CARMENES", native={"SUBSYS": "VIS"}, VAR=lambda e: e.variance**power)
    assert_holds(read(path), epochs)


def test_the_two_detectors_of_carmenes_nir_are_slices(tmp_path):
    epochs = slices()
    exposure = read(standard(tmp_path / "a.fits", epochs, "CARMENES", native={"SUBSYS": "nir"}))
    assert (exposure.info.instrument, exposure.slices.tolist()) == ("carmenes-nir", [0, 1])
    np.testing.assert_array_equal(exposure.flux.ravel(), epochs[0].flux)


def test_nirps_orders_come_from_the_wavelengths(tmp_path):
    epochs = [e._replace(wavelength=e.wavelength * 16_100 / 6130) for e in slices()]
    path = standard(tmp_path / "a.fits", epochs, "NIRPS", native=espdr_cards(epochs[0], "NIRPS", "HA"), order=93)
    assert_holds(read(path), epochs, 90)


@pytest.mark.parametrize(
    ("instrument", "name", "unit", "step"), [("KPF", "kpf", 1, -1), ("MAROON-X RED", "maroonx-red", 10, 1)]
)
def test_traces_2_to_4_and_a_rounded_speed_of_light(tmp_path, instrument, name, unit, step):
    epochs = slices(count=3)
    stored = [
        e._replace(wavelength=e.wavelength[::step] / unit, flux=e.flux[::step], variance=e.variance[::step])
        for e in epochs
    ]
    rounded = np.full(2, epochs[0].z * C / 3e8)
    exposure = read(standard(tmp_path / "a.fits", [*stored, stored[0]], instrument, 2, BARYCORR_Z=rounded))
    assert_holds(exposure, epochs)
    assert exposure.info.instrument == name


@pytest.mark.parametrize("n", [0, 3, 7])
def test_expres_is_mended_if_faulty_and_left_alone_if_not(tmp_path, n):
    epochs = slices(n)
    for path in (translated_expres(tmp_path / "a.fits", epochs), standard(tmp_path / "b.fits", epochs, "EXPRES")):
        assert_holds(read(path), epochs)
        assert read(path).info.bjd == pytest.approx(epochs[0].bjd, abs=1e-6)


def test_without_a_position_the_sign_of_expres_follows_the_other_fault_or_is_refused(tmp_path):
    epochs = slices()
    exposure = read(translated_expres(tmp_path / "a.fits", epochs, {"CRA1": None}))
    assert_holds(exposure, epochs)
    assert exposure.info.bjd == pytest.approx(epochs[0].jd, abs=1e-8)
    with pytest.raises(InputError, match="cannot be verified"):
        read(standard(tmp_path / "a.fits", epochs, "EXPRES", cards={"CRA1": None}))


def test_an_unknown_spectrograph_needs_its_resolving_power(tmp_path):
    epochs = slices()
    path = standard(tmp_path / "a.fits", epochs, "New Spec", 2, {"TRACE1": "CAL", "TRACE2": "SCI", "SUMMFLAG": "Fail"})
    with pytest.raises(InputError, match=r"options.eprv"):
        read(path)
    exposure = read(path, resolving_power=60_000)
    assert_holds(exposure, epochs)
    assert (exposure.info.instrument, exposure.info.pipeline_fault) == ("newspec", "SUMMFLAG is Fail")
    assert Eprv(resolving_power=60_000).lsf(exposure.info) == ErfTopHat.of_fibre(60_000)


@pytest.mark.parametrize(
    ("changes", "kind", "message"),
    [
        ({"cards": {"DATALVL": "L4"}}, NotASpectrum, "L4"),
        ({"cards": {"OBSTYPE": "Cal"}}, NotASpectrum, "calibration"),
        ({"BARYCORR_Z": np.zeros(1)}, InputError, "exactly zero"),
        ({"BARYCORR_Z": np.zeros(5)}, InputError, "does not suit"),
        ({"BJD_TDB": np.array([2459480.9], "f4")}, InputError, "too coarse"),
        ({"TRACE1_WAVE": np.ones((2, PIXELS), "f4")}, InputError, "too coarse"),
        ({"TRACE1_VAR": None}, InputError, "TRACE1_VAR"),
    ],
)
def test_what_cannot_be_used_is_named(tmp_path, changes, kind, message):
    with pytest.raises(kind, match=f"a.fits: .*{message}"):
        read(standard(tmp_path / "a.fits", slices(), **changes))


def test_a_reversed_sign_is_refused_where_no_translator_is_known_for_it(tmp_path):
    with pytest.raises(InputError, match="opposite sign"):
        read(standard(tmp_path / "a.fits", [e._replace(z=-e.z) for e in slices()]))


@pytest.mark.parametrize(
    ("instrument", "native", "field", "text"),
    [
        ("NEID", {"DQLEVEL1": 2}, "pipeline_fault", "DQLEVEL1 is 2"),
        ("NEID", {"DQLEVEL2": 1}, "warnings", "DQLEVEL2"),
        ("NEID", {"WAVECAL": "ThAronly"}, "wavelength_fault", "ThAronly"),
        ("NEID", {"DRIFTFUN": "simultaneous"}, "wavelength_fault", "DRIFTFUN"),
        ("KPF", {"NOTJUNK": 0}, "pipeline_fault", "NOTJUNK is 0"),
        ("CARMENES", {"SUBSYS": "VIS", "CARACAL XTR QCFLAG": 4}, "pipeline_fault", "QCFLAG is 4"),
    ],
)
def test_the_native_cards_are_screened_as_in_native_files(tmp_path, instrument, native, field, text):
    path = standard(
        tmp_path / "a.fits", slices(count=3), instrument, 2 if instrument == "KPF" else 1, {"SUMMFLAG": ""}, native
    )
    assert text in str(getattr(read(path).info, field))


@pytest.mark.parametrize(
    ("instrument", "stated", "era"),
    [("NEID", None, "4"), ("NEID", "UNKNOWN", "4"), ("NEID", 6, "6"), ("HPF", "1.0", "before-2022-downtime")],
)
def test_the_date_gives_the_era_where_the_header_does_not(tmp_path, instrument, stated, era):
    assert (
        read(standard(tmp_path / "a.fits", slices(), instrument, cards={"INSTERA": stated})).info.era
        == f"standard-{era}"
    )


@pytest.mark.parametrize("early", [69.184, 0])
def test_a_copy_of_the_utc_time_of_carmenes_is_moved_to_tdb(tmp_path, early):
    (e,) = slices()
    native = {"SUBSYS": "VIS", "CARACAL BJD": round(e.bjd - 69.184 / 86_400 - 2_400_000, 8)}
    path = standard(tmp_path / "a.fits", [e._replace(bjd=e.bjd - early / 86_400)], "CARMENES", native=native)
    assert read(path).info.bjd == pytest.approx(e.bjd, abs=1e-7)
