import csv

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table

from ssof_core import InputError, export_run
from ssof_core.export.names import zero_point_labels
from ssof_core.results.tables import TABLES
from ssof_core.store.tables import write_tables

LABELS = ["a-b-pre", "a-b-pre", "a-b-post-fibre", "inst-2"]


@pytest.mark.parametrize(("name", "separator"), [("rv.txt", " "), ("rv.csv", ",")])
@pytest.mark.parametrize("column", ["rv", "rv_clean"])
def test_radvel_gets_the_chosen_column_and_a_tel_for_each_zero_point(result, tmp_path, name, separator, column):
    export_run(result, "radvel", tmp_path / name, column=column)
    table = np.genfromtxt(tmp_path / name, names=True, dtype=None, delimiter=separator)
    assert table.dtype.names == ("time", "mnvel", "errvel", "tel")
    assert table["time"] == pytest.approx(result.bjd[:4], abs=1e-8, rel=0)
    assert list(table["mnvel"]) == list(getattr(result, column)[:4])
    assert list(table["errvel"]) == list(getattr(result, f"{column}_err")[:4])
    assert list(table["tel"]) == LABELS


def test_radvel_itself_fits_the_export(result, tmp_path):
    radvel, pandas = pytest.importorskip("radvel"), pytest.importorskip("pandas")
    days = np.sort(np.random.default_rng(0).uniform(0, 90, 30))
    rv = 7 * np.sin(2 * np.pi * days / 11) + np.where(days > 45, 20, 0)
    infos = [result.exposures[2 if day > 45 else 0].replace(bjd=2460000 + day) for day in days]
    export_run(result.replace(exposures=infos, rv=rv, rv_err=np.ones(30)), "radvel", tmp_path / "rv.txt")

    data = pandas.read_csv(tmp_path / "rv.txt", sep=" ")
    parameters = radvel.Parameters(1, basis="per tc e w k")
    for name, value in {"per1": 11.0, "tc1": 2460005.5, "e1": 0.0, "w1": 0.0, "k1": 3.0}.items():
        parameters[name] = radvel.Parameter(value=value, vary=name == "k1")
    for tel in data.tel.unique():
        parameters[f"gamma_{tel}"] = radvel.Parameter(value=1.0)
        parameters[f"jit_{tel}"] = radvel.Parameter(value=0.0, vary=False)
    parameters["dvdt"], parameters["curv"] = (radvel.Parameter(value=0.0, vary=False) for _ in range(2))
    model = radvel.RVModel(parameters)
    parts = [
        radvel.likelihood.RVLikelihood(model, own.time, own.mnvel, own.errvel, suffix=f"_{tel}")
        for tel, own in data.groupby("tel")
    ]
    posterior = radvel.posterior.Posterior(radvel.likelihood.CompositeLikelihood(parts))
    found = radvel.fitting.maxlike_fitting(posterior, verbose=False).params
    assert found["k1"].value == pytest.approx(7, abs=0.01)
    assert found["gamma_a-b-post-fibre"].value - found["gamma_a-b-pre"].value == pytest.approx(20, abs=0.01)


def test_juliet_exo_striker_and_rdb(result, tmp_path):
    for name in ("juliet", "exo-striker", "rdb"):
        export_run(result, name, tmp_path / name)
    lines = (tmp_path / "juliet").read_text().splitlines()
    assert (len(lines), lines[0]) == (4, "2460000.12345678 1.5 0.5 a-b-pre")
    vels = {path.name: np.loadtxt(path, ndmin=2)[:, 1].tolist() for path in (tmp_path / "exo-striker").iterdir()}
    assert vels == {"a-b-pre.vels": [1.5, -2.5], "a-b-post-fibre.vels": [4], "inst-2.vels": [0.25]}
    names, dashes, *rows = (line.split("\t") for line in (tmp_path / "rdb").read_text().splitlines())
    assert names[:6] == ["rjd", "vrad", "svrad", "ins_name", "crx", "crx_err"]
    assert dashes == ["-" * len(name) for name in names]
    assert rows[1][:6] == ["60001.12345678", "-2.5", "0.5", "a-b-pre", "nan", "1"]


def test_zero_points_that_are_spelt_alike_stay_apart(result):
    infos = [result.exposures[0].replace(instrument="x", era=era) for era in ("α", "β", "A", "a")]
    assert len({label.lower() for label in zero_point_labels(infos)}) == 4


@pytest.mark.parametrize("name", TABLES)
def test_each_table_has_the_csv_s_cells_and_survives_ecsv(result, tmp_path, name):
    write_tables(result, tmp_path)
    header, *rows = csv.reader((tmp_path / name).read_text(encoding="utf-8").splitlines())
    export_run(result, "ecsv", tmp_path / "t.ecsv", table=name)
    made, read = result.table(name), Table.read(tmp_path / "t.ecsv", encoding="utf-8")
    assert [each.unit for each in made.itercols()] == [each.unit for each in read.itercols()]
    for table in (made, read):
        assert (table.colnames, len(table)) == (header, len(rows))
        for column, cells in zip(table.itercols(), zip(*rows, strict=True), strict=False):
            values = ["" if value is None else value for value in column.tolist()]
            if column.dtype.kind in "if":
                assert values == [cell and pytest.approx(float(cell), rel=1e-9) for cell in cells]
            else:
                assert [str(value).lower().split() for value in values] == [cell.lower().split() for cell in cells]


def test_units(result):
    table = result.table()
    assert table["rv"].quantity[0] == 1.5 * u.m / u.s
    assert table["dlw_err"].quantity[0].to_value("m2 / s2") == 1000
    assert (table["crx"].unit, table["bjd"].unit, table["mine"].unit) == (u.m / u.s, u.d, None)
    assert list(table["crx"].mask) == [False, True, False, False]
    orders = result.table("orders")
    assert (orders["wavelength_min"].unit, orders["median_rv_err"].unit) == (u.AA, u.m / u.s)
    with pytest.raises(InputError, match="no table 'x'; the choices are: rv, "):
        result.table("x")


def test_a_run_shows_itself_briefly_and_its_text_stays_text(result):
    assert str(result) == repr(result)
    assert "4 velocities from 1 of 2 orders" in repr(result)
    assert len(repr(result)) < 300
    html = result._repr_html_()
    assert "<td>pre</td><td>2</td><td>1.0</td><td>2.00</td><td>1.00</td><td>0.50</td>" in html
    assert all(text in html for text in ("&lt;b&gt;", "&lt;script&gt;", "&lt;img"))
    assert not any(text in html for text in ("<script", "<img"))
    assert "0 velocities" in result.replace(rv=np.full(5, np.nan))._repr_html_()
