import re
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import ClassVar

import jax
import numpy as np
import pytest

from ssof_core import Term, check_term, hookimpl, using_plugins
from ssof_core.data.errors import OrderError
from ssof_core.model.terms import Wavelength
from tests.fitting import fit, simulate

PAGE = Path(__file__).parents[2] / "docs/how-to/add-a-term.md"


class Sound(Term):
    name: ClassVar[str] = "mine"

    def unknowns(self, scene):
        return {"level": Term.Unknowns(per="exposure", prior=0.1)}

    def detector(self, flux, values, scene):
        return flux + values["level"]


@jax.custom_jvp
def square(x):
    return x**2


square.defjvp(lambda primals, tangents: (primals[0] ** 2, primals[0] * tangents[0]))  # a factor of 2 is missing


def changed(**members):
    return type("Mine", (Sound,), {"__module__": __name__} | members)


def stage(function):
    return changed(detector=lambda self, flux, values, scene: function(flux, values["level"], scene))


def forecasting(forecast):
    return changed(forecast=lambda self, residuals: forecast)


def plugin(term):
    return SimpleNamespace(ssof_terms=hookimpl(lambda: [term]))


@pytest.mark.parametrize("term", [Sound, Wavelength])
def test_sound_terms_pass(term):
    check_term(term())


@pytest.mark.parametrize(
    ("term", "fault"),
    [
        (stage(lambda flux, level, _: flux + square(level)), "respect to level that differs"),
        (stage(lambda flux, level, _: flux + level * square(flux)), "respect to its input that differs"),
        (stage(lambda flux, level, _: flux + level + 0.01), "changes its input when the unknowns are zero"),
        (stage(lambda flux, level, _: flux + level / level), "detector returns NaN"),
        (stage(lambda flux, level, scene: flux + level * np.log(scene.wavelength)), "detector fails"),
        (changed(unknowns=lambda self, scene: {"level": 0.1}), "dict of one or more Term.Unknowns"),
        (changed(unknowns=lambda self, scene: {"level": Term.Unknowns(per="node", prior=0)}), "level, which is held"),
        (changed(smooth=True), "only a `transmission` stage"),
        (forecasting(Term.Forecast(1e3)), "from pure noise"),
        (forecasting(Term.Forecast(0, {"level": np.zeros(3)})), r"shaped \(8, 1\)"),
    ],
)
def test_a_fault_is_named(term, fault):
    with pytest.raises(AssertionError, match=f"(?s)the term 'mine' does not conform.*{fault}"):
        check_term(term())


@pytest.mark.parametrize(
    "term",
    [
        changed(unknowns=lambda self, scene: 1 / 0),
        stage(lambda flux, level, _: flux + level / level),
        stage(lambda flux, level, scene: flux + level * np.log(scene.wavelength)),
        forecasting("much"),
        forecasting(Term.Forecast(1e9, priors={"level": np.nan})),
    ],
)
def test_a_faulty_term_fails_the_order_in_one_line_that_names_it(term):
    with using_plugins(plugin(term)), pytest.raises(OrderError) as caught:
        fit(simulate(epochs=16))
    assert re.fullmatch(r"the term 'mine' .+", str(caught.value))


def test_the_tutorials_term_conforms_and_finds_its_ghost(monkeypatch):
    code, test = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    assert len(code.splitlines()) < 60
    exec(code, module := {"__name__": __name__})
    monkeypatch.setitem(sys.modules, "ssof_ghost.term", SimpleNamespace(**module))
    exec(f"{test}\ntest_it_conforms()", {})

    simulation = simulate(epochs=16)
    series, truth, share = *simulation[:2], np.random.default_rng(0).uniform(0, 0.03, (16, 1))
    rows = zip(series.wavelength, truth.total, strict=True)
    ghost = [np.interp(x[0] * x[-1] / x, x, total) for x, total in rows]
    haunted = series.replace(flux=series.flux + share * (ghost - truth.total) * truth.continuum)
    with using_plugins(plugin(module["GhostTerm"])):
        model = fit(simulation._replace(series=haunted)).best
    assert list(model.terms) == ["ghost"]
    assert np.std(model.terms["ghost"]["share"].values - share) < 0.15 * share.std()
