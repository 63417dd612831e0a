import os
import re
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from ssof_core import load
from ssof_core.cli import main
from ssof_core.report import page
from ssof_core.report.packing import thinned
from ssof_core.report.spec import Trace
from ssof_core.store.folder import claim
from tests.report.runs import made_up_run


def words(html):
    return " ".join(re.sub(r"<[^>]*>", " ", html[html.index("<main>") : html.index("</main>")]).split())


def save(run, folder):
    with claim(folder, overwrite=True) as output:
        output.save(run)
    page.try_report(run, folder)
    return folder / "report.html"


def ssof(*arguments):
    with patch.dict(os.environ), pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def test_the_verdict_and_the_order_table_hold_the_runs_figures():
    run = made_up_run()
    text, model = words(page.render(run)), run.orders[0].model
    assert re.search(rf"toy 2023-\S+ to \S+ 16 \d+ {run.rv[:16].std():.2f} 1.00 ", text)
    assert f"100 5000–5080 {model.rv.std():.2f} {model.rv_err.mean():.2f} 1.23 1.10 1 1 1.00 yes" in text
    assert "detector in orders 100 , 101" in text
    assert "Terms: detector, fringes, lsf, wavelength. lsf: blends = 0.2500, -0.5000." in text
    first = text[: text.index("Comparisons")]
    for phrase in ("beware of star", "star.txt : clouds over star", "Order 99 : no light in star"):
        assert phrase in first


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("orders", [0, 1])
def test_a_run_with_no_velocities_says_so(orders):
    run = made_up_run(orders=orders)
    assert "This run gave no velocities" in page.render(run.replace(rv=run.rv * np.nan, activity_terms={}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("epochs", [1, 2, 3])
def test_a_few_exposures_are_enough(epochs):
    assert "There are too few velocities" in page.render(made_up_run(epochs=epochs))


def test_ssof_report_makes_the_same_page_again(tmp_path, capsys):
    report = save(made_up_run(text="τ Cet"), tmp_path)
    first = report.read_bytes()
    report.unlink()
    assert ssof("report", tmp_path) == 0
    assert report.read_bytes() == first
    assert ssof("report", tmp_path / "nothing") == 2
    assert "no such file" in capsys.readouterr().err


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/how-to/report.md").read_text()
    monkeypatch.chdir(tmp_path)
    save(made_up_run(), tmp_path / "results")
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], {})
    assert [path.read_bytes()[:4] for path in tmp_path.glob("*.pdf")] == [b"%PDF"] * 2


def test_a_failed_report_costs_a_warning_and_leaves_no_stale_page(tmp_path, caplog):
    report = save(made_up_run(), tmp_path)
    with patch.object(page, "render", side_effect=ZeroDivisionError("oops")):
        save(made_up_run(epochs=9), tmp_path)
    assert "the report failed (ZeroDivisionError: oops)" in caplog.text
    assert len(load(tmp_path).rv) == 9
    assert not report.exists()


def test_an_orbit_joins_the_page_until_the_velocities_change(tmp_path):
    run = made_up_run()
    report = save(run, tmp_path)
    assert "None has been fitted" in report.read_text()
    assert ssof("orbit", tmp_path, "--period", 7.3, "--circular") == 0
    period, amplitude = re.search(r"\(BJD\) 1 (\S+) ± \S+ (\S+) ±", words(report.read_text())).groups()
    assert (float(period), float(amplitude)) == (pytest.approx(7.3, abs=0.02), pytest.approx(12, abs=1))
    text = save(run.replace(rv=-run.rv), tmp_path).read_text()
    assert "fitted to other velocities" in text
    assert "Conjunction" not in text


@pytest.mark.parametrize("epochs", [61, 610])
def test_112_orders_of_noise_stay_under_25_megabytes(epochs):
    run = made_up_run(epochs=epochs, orders=1, pixels=9216, features=5)
    rest = len(page.render(run.replace(orders=[])))
    with patch.object(page, "ORDERS_BYTES", page.ORDERS_BYTES // 112):
        one = len(page.render(run.replace(orders=run.orders[:1]))) - rest
    assert rest + 112 * one < 25e6


def test_thinning_keeps_spikes_and_gaps():
    y = np.zeros(2003)
    y[[77, 2002]], y[800:900] = [-5, 9], np.nan
    thin = thinned(Trace("line", np.arange(2003.0), y), 8)
    assert len(thin.y) == 502
    assert thin.x[[np.nanargmin(thin.y), np.nanargmax(thin.y)]] == pytest.approx([77, 2002], abs=8)
    assert np.isnan(thin.y[(thin.x > 808) & (thin.x < 892)]).all()
