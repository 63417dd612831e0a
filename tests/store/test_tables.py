import pytest

from ssof_core.results.tables import velocities
from ssof_core.store.tables import cell, write_tables


@pytest.fixture
def table(result, tmp_path):
    write_tables(result, tmp_path)
    return lambda name: (tmp_path / f"{name}.csv").read_text(encoding="utf-8").splitlines()


def test_velocities(table):
    assert table("rv") == [
        "bjd,rv,rv_err,instrument,file,airmass,era,pipeline_rv,pipeline_rv_err,snr,berv",
        "2460000.12345678,1.5,0.25,toy,α.fits,,,,,,",
        '2460001.12345678,-1.5,0.5,toy,"\'=HYPERLINK(""x""),.fits",,,,,,',
    ]
    assert table("rejected") == ["file,reason", "c.fits,'@cloud"]


def test_velocities_come_with_their_era_and_all_that_the_pipeline_gave(result):
    own = {
        "era": "2",
        "pipeline_rv": -110_284.61,
        "pipeline_rv_err": 0.5,
        "pipeline_indicators": {"fwhm": 3e3, "bis": -8},
    }
    exposures = [result.exposures[0].replace(**own), *result.exposures[1:]]
    header, first, second = (row[6:-2] for row in velocities(result.replace(exposures=exposures)))
    assert header == ("era", "pipeline_rv", "pipeline_rv_err", "pipeline_bis", "pipeline_fwhm")
    assert (first, second) == (("2", -110_284.61, 0.5, -8, 3e3), ("", None, None, None, None))


def test_order_velocities_lose_their_zero_point_and_keep_their_own_errors(table):
    assert table("order_rv") == ["bjd,instrument,order,rv,rv_err,slice", "2460002.12345678,toy,7,-3,0.5,0"]


def test_orders(table):
    header, fitted, failed = table("orders")
    assert header.startswith("instrument,order,k_telluric,k_stellar,used,reason,")
    assert fitted == "toy,7,,2,true,,0,false,best,5000,5001,0,0.5,1.25,0.01,2,"
    assert failed == "toy,8,,,false,two lines ,1,false,,,,,,,,,"


def test_scores_and_candidates(table):
    assert table("scores") == [
        "bjd,instrument,order,kind,index,score,score_err,slice",
        "2460002.12345678,toy,7,stellar,0,2,0.2,0",
        "2460002.12345678,toy,7,stellar,1,3,0.3,0",
    ]
    candidate = dict(zip(*(line.split(",") for line in table("candidates")), strict=True))
    assert [candidate[name] for name in ("order", "k_telluric", "aic", "bic", "rv_rms")] == ["7", "", "17", "", "1.5"]


@pytest.mark.parametrize("text", ["=1", "+1", "-1", "@a", " =1", "\t=1", "\r=1"])
def test_text_is_never_a_formula(text):
    assert cell(text).startswith("'")
