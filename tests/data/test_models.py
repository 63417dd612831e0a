import numpy as np
import pytest
from pydantic import ValidationError

from ssof_core import Config, Exposure, ExposureInfo, OrderSeries
from ssof_core.data.errors import describe
from ssof_core.results.orders import Component

WAVELENGTH = np.tile([5000.0, 5001.0, 5002.0, 5003.0], (3, 1))
ONES = np.ones((3, 4))
PIXELS = {"wavelength": WAVELENGTH, "flux": 4 * ONES, "variance": 8 * ONES, "z_bary": np.zeros(3)}
SERIES = OrderSeries(**PIXELS, bjd=2_460_000.0 + np.arange(3), order=100)
INFO = ExposureInfo(file="a", instrument="toy", target="", bjd=2_460_000.0)
EXPOSURE = Exposure(**PIXELS, info=INFO, orders=[7, 8, 7])


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (SERIES, {"wavelength": WAVELENGTH[:, ::-1]}, "rise with pixel"),
        (SERIES, {"wavelength": WAVELENGTH * [1, np.nan, 1, 1]}, "finite"),
        (SERIES, {"wavelength": WAVELENGTH / 10}, "not in Ångström"),
        (SERIES, {"z_bary": np.full(3, 25.0)}, "redshift"),
        (SERIES, {"z_bary": np.full(3, np.nan)}, "redshift"),
        (SERIES, {"variance": ONES[:2]}, "variance has shape"),
        (SERIES, {"flux": ONES[0]}, "2 dimension"),
        (SERIES, {"flux": {}}, "not an array"),
        (SERIES, {"bjd": 60_000.0 + np.arange(3)}, "full Julian"),
        (SERIES, {"velocity_mask": ONES[:, :2]}, "velocity_mask has shape"),
        (EXPOSURE, {"orders": [7, 8]}, "orders has shape"),
        (EXPOSURE, {"orders": [7, 8, -1]}, "negative"),
        (INFO, {"instrument": "Toy"}, "instrument"),
        (INFO, {"drift_error": np.nan}, "drift_error"),
        (Config(), {"fit": {"serch": "x"}}, "fit.serch: unknown key"),
    ],
)
def test_faults_are_refused_and_described_on_one_line(model, change, message):
    with pytest.raises(ValidationError) as error:
        model.replace(**change)
    assert message in describe(error.value)
    assert "\n" not in describe(error.value)


def test_repeated_orders_are_slices():
    assert EXPOSURE.slices.tolist() == [0, 0, 1]


def test_masking():
    series = SERIES.replace(flux=ONES * [np.nan, -1, 1, 1], variance=ONES * [1, 1, 0, 1])
    assert series.masked(np.array([False, False, False, True])).good[0].tolist() == [False, True, False, False]
    assert series.good[0].tolist() == [False, True, False, True]


def test_division_scales_variances_and_masks_where_it_cannot():
    series = SERIES.replace(sky=ONES, sky_variance=ONES).divided_by(np.array([2, 0, -1, np.nan]))
    assert [array[0, 0] for array in (series.flux, series.variance, series.sky, series.sky_variance)] == [
        2,
        2,
        0.5,
        0.25,
    ]
    assert series.good[0].tolist() == [True, False, False, False]


def test_a_copy_keeps_unset_fields_unset():
    assert Config(workers=2).replace(recipe="x").model_dump(exclude_unset=True) == {"workers": 2, "recipe": "x"}


def test_a_series_survives_json():
    np.testing.assert_equal(OrderSeries.model_validate_json(SERIES.model_dump_json()).model_dump(), SERIES.model_dump())


@pytest.mark.parametrize(("form", "expected"), [("log-linear", [0.5 * np.e**2, 1]), ("linear", [2.5, 1])])
def test_a_component_gives_its_spectrum(form, expected):
    component = Component(
        log_start=np.log(5000),
        log_step=np.log(1.001),
        form=form,
        template=[0.5, 1],
        features=[[1, 0]],
        scores=[[2]],
        score_err=[[1]],
    )
    np.testing.assert_allclose(component.flux(component.scores), [expected])
    np.testing.assert_allclose(component.wavelength, [5000, 5005])
