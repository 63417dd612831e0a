import gzip

import numpy as np
import pytest

from ssof_core import SPEED_OF_LIGHT, Gaussian, InputError, NotASpectrum, air_to_vacuum
from ssof_instruments.archives.text.reader import Text
from tests.instruments.archives.sky import assert_barycentric

WAVE = np.round(5010 + 0.02 * np.arange(600), 2)
FLUX = np.round(np.random.default_rng(0).normal(100, 3, len(WAVE)), 2)
TIMES = "file,bjd,berv [km/s]\nother.csv,2460000.25,-3\none.csv,2460001.5,12.5\n"
OPTIONS = {"medium": "vacuum", "frame": "observer", "resolving_power": 80_000}


def write(folder, header="wavelength,flux,error", row="{},{},3", times=TIMES, wave=WAVE, name="one.csv"):
    (folder / "times.csv").write_text(times)
    (folder / name).write_text("\n".join([header, *map(row.format, wave, FLUX)]) + "\n")
    return folder / name


def pixels(exposure):
    return np.array([exposure.wavelength, exposure.flux, exposure.variance])[:, exposure.good]


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"header": "# Wavelength Flux Variance", "row": "{}  {} 9"},
        {"header": "My star\n\nivar;Flux;Lambda (nm)", "row": "0.11111111111111;{1};{0:.3f}", "wave": WAVE / 10},
        {"times": "Object;File name;BJD - 2460000;BERV (m/s)\nx;C:\\data\\one;1,5;12500\n"},
    ],
)
def test_spectra_and_times_are_read_as_people_save_them(tmp_path, read, form):
    exposure = read(write(tmp_path, **form), **OPTIONS)
    np.testing.assert_allclose(pixels(exposure), [WAVE, FLUX, 9 + 0 * WAVE], rtol=1e-13)
    assert (exposure.info.bjd, exposure.z_bary[0]) == (2460001.5, pytest.approx(12_500 / SPEED_OF_LIGHT))
    assert Text().lsf(exposure.info) == Gaussian(resolving_power=80_000)


def test_decimal_commas_in_a_gzipped_utf16_file(tmp_path, read):
    path = write(tmp_path)
    path.write_bytes(gzip.compress(path.read_text().replace(",", ";").replace(".", ",").encode("utf-16")))
    np.testing.assert_array_equal(pixels(read(path, **OPTIONS))[:2], [WAVE, FLUX])


def test_the_heading_and_the_table_can_say_all_that_is_needed(tmp_path, read):
    times = "file,bjd,z_bary,frame,resolving_power\none.csv,2460001.5,5e-5,Barycentric,80000\n"
    exposure = read(write(tmp_path, "wave_air,flux,err", times=times))
    np.testing.assert_allclose(pixels(exposure)[0], air_to_vacuum(WAVE / (1 + 5e-5)), rtol=1e-14)


def test_a_bare_third_column_is_not_taken_for_errors(tmp_path, read):
    exposure = read(write(tmp_path, "", "{} {} 100"), **OPTIONS)
    assert np.median(pixels(exposure)[2]) == pytest.approx(9, rel=0.3)


def test_an_order_column_keeps_the_orders(tmp_path, read):
    path = write(tmp_path, "wave,flux,err,order", "{},{},3,7")
    path.write_text(path.read_text() + "".join(f"{w},{f},3,8\n" for w, f in zip(WAVE[:500] - 5, FLUX, strict=False)))
    exposure = read(path, **OPTIONS)
    assert (exposure.orders.tolist(), exposure.good.sum(axis=1).tolist()) == ([7, 8], [600, 500])


def test_the_barycentric_term_is_computed_from_either_kind_of_time(tmp_path, read):
    options = OPTIONS | {"astrometry": {"ra": 22.5, "dec": -20.25}, "latitude": -24.6, "longitude": -70.4}
    exposure = read(write(tmp_path, times="file,mjd\none.csv,58000.105\n"), **options)
    assert_barycentric(exposure, 2_458_000.605, 22.5, -20.25, -70.4, -24.6, 0)
    exposure = read(write(tmp_path, times=f"file,bjd\none.csv,{exposure.info.bjd}\n"), **options)
    assert_barycentric(exposure, 2_458_000.605, 22.5, -20.25, -70.4, -24.6, 0)


@pytest.mark.parametrize(
    ("form", "options", "message"),
    [
        ({}, {"frame": None}, r"give frame \(observer or barycentric\)"),
        ({"header": "wave_air,flux,err"}, {}, "medium as air and as vacuum"),
        ({"header": "wave,flux,flux_norm"}, {}, "may both be the flux"),
        ({"wave": np.r_[WAVE[:500], WAVE[:100]]}, {}, "turn back at 5010"),
        ({"name": "two.csv"}, {}, "no row in the table of times"),
        ({"times": TIMES + "one,2460002,1\n"}, {}, "more than one row"),
        ({"times": "nothing"}, {}, "needs a table of times"),
        ({"times": TIMES.replace(" [km/s]", "")}, {}, "has no unit"),
        ({"times": "file,bjd\none.csv,2460001.5\n"}, {}, "has no berv"),
        ({"times": "file,bjd,z_bary\none.csv,60001.5,1e-5\n"}, {}, "line 2: .* no full Julian date"),
    ],
)
def test_what_is_missing_or_ambiguous_is_named(tmp_path, read, form, options, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, **form), **OPTIONS | options)


def test_a_lost_number_far_down_is_refused_with_its_line(tmp_path, read):
    path = write(tmp_path)
    path.write_text(path.read_text().replace(f"{WAVE[550]},", "#N/A,"))
    with pytest.raises(InputError, match="line 552"):
        read(path, **OPTIONS)
    with pytest.raises(NotASpectrum, match="a table of times"):
        read(tmp_path / "times.csv")
