"""What reaches the fit in joint runs and libraries, and what happens when parts of them fail."""

import errno
import sys
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from ssof_core import Config, InputError, build_tellurics, load_tellurics, run
from ssof_core.data.errors import OrderError
from ssof_core.lsf.choice import LsfFile
from ssof_core.pipeline import session
from ssof_core.store.library import LIBRARY
from tests import toy

WET, DRY = 100, 101


@pytest.fixture
def engine(fitted, monkeypatch):
    """A fit that finds an atmosphere in one order. It notes its `tasks`, and first shows each to `before`."""
    state = SimpleNamespace(tasks=[], before=lambda members: None)

    def fit(members):
        state.before(members)
        state.tasks.append(members)
        fits = toy.fit_together(members)
        if members[0].series.order == WET:
            fits = [each.replace(models=[each.models[0].replace(telluric=each.models[0].stellar)]) for each in fits]
        return fits

    monkeypatch.setitem(sys.modules, "ssof_core.joint.members", toy.fit_module(fit))
    return state


def failing(error, when):
    def before(members):
        if when(members):
            raise error

    return before


def instruments(folder, **third):
    for name, settings in {"a": {}, "b": {}, "c": third}.items():
        toy.campaign(folder / name, instrument=name, **settings)
    return folder


def stars(folder, **settings):
    for name in ("HD 1", "HD 2"):
        toy.campaign(folder / name, target=name, **settings)
    return folder


@pytest.mark.parametrize("fault", ["no data", "step"])
def test_a_bad_member_leaves_its_group_standing(tmp_path, engine, monkeypatch, fault):
    def apply(self, series):
        if series.instrument == "c" and fault == "step":
            raise ValueError("broken")
        return series.masked(np.array(series.instrument == "c"))

    monkeypatch.setattr(toy.Scale, "apply", apply)
    a, b, c = run(instruments(tmp_path), Config(orders=[WET], prepare={"steps": ["scale"]})).orders
    assert (a.group, b.group, c.group, c.fit) == (0, 0, None, None)
    assert c.reason == {"no data": "no epoch has 100 usable pixels", "step": "step scale: ValueError: broken"}[fault]


def test_a_group_that_fails_is_fitted_one_by_one_and_resumed_as_such(tmp_path, engine):
    def before(members):
        failing(KeyboardInterrupt, lambda members: members[0].series.order == DRY)(members)
        failing(OrderError("no good"), lambda members: len(members) > 1)(members)

    engine.before, spectra = before, instruments(tmp_path / "in")
    with pytest.raises(KeyboardInterrupt):
        run(spectra, out=tmp_path / "out")
    engine.before = lambda members: None
    result = run(spectra, out=tmp_path / "out")
    assert [len(task) for task in engine.tasks] == [1, 1, 1, 3]
    assert [(order.used, order.group) for order in result.orders] == [(True, None), (True, 1)] * 3
    assert "a order 100: it was fitted alone, because the joint fit failed: no good" in result.warnings


def test_eras_become_instruments_that_keep_the_spectrographs_defaults_and_lsf(tmp_path, engine, monkeypatch):
    for epoch in range(6):
        toy.write(tmp_path, epoch, era="Old fibres" if epoch < 3 else "new")
    lsf = SimpleNamespace(nearest=lambda order: SimpleNamespace(order=order))
    monkeypatch.setattr(session, "read_lsf_files", lambda paths: {"toy": LsfFile("lsf.json", "0", lsf)})
    result = run(tmp_path, Config(joint={"split_eras": True}))
    seen = [(each.series.instrument, each.lsf, each.config.model.continuum_degree) for each in engine.tasks[0]]
    assert seen == [("toy.new", lsf, 7), ("toy.old-fibres", lsf, 7)]
    assert not any("jump" in warning for warning in result.warnings)


def test_a_library_tells_clear_orders_from_failed_and_missing_ones(tmp_path, engine):
    orders, path = (toy.UNFITTABLE, WET, DRY), tmp_path / "library.h5"
    library = build_tellurics(stars(tmp_path / "stars", orders=orders), out=path)
    assert [(each.star, each.telluric) for each in engine.tasks[-1]] == [("HD 1", "shared"), ("HD 2", "shared")]
    assert [(each.state, each.reason) for each in library.orders] == [
        ("failed", "no lines"),
        ("modelled", ""),
        ("clear", ""),
    ]

    engine.tasks.clear()
    spectra = toy.campaign(tmp_path / "in", orders=(*orders, 102))
    result = run(spectra, Config(joint={"tellurics": str(path), "fine_tune": True}))
    seen = [(each.config.model.telluric, each.given_telluric and each.given_telluric.fixed) for [each] in engine.tasks]
    assert seen == [(True, None), (True, False), (False, None), (True, None)]
    assert f"{path} failed to model toy order 13, so these are fitted without it" in result.warnings
    assert f"{path} lacks toy order 102, so these are fitted without it" in result.warnings


def test_a_build_carries_on_and_keeps_an_existing_library(tmp_path, engine):
    spectra, path = stars(tmp_path / "stars"), tmp_path / "library.h5"
    engine.before = failing(MemoryError, lambda members: members[0].series.order == DRY)
    with pytest.raises(OSError, match="same command carries on"):
        build_tellurics(spectra, out=path)
    engine.before = lambda members: None
    build_tellurics(spectra, out=path)
    assert [task[0].series.order for task in engine.tasks] == [WET, DRY]
    with pytest.raises(InputError, match="--overwrite"):
        build_tellurics(spectra, out=path)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["library.h5", "stars"]


def test_stored_fits_are_not_used_with_a_changed_library(tmp_path, engine, caplog):
    path = tmp_path / "library.h5"
    library = build_tellurics(stars(tmp_path / "stars"), out=path)
    spectra, config = toy.campaign(tmp_path / "in"), Config(joint={"tellurics": str(path)})
    engine.before = failing(KeyboardInterrupt, lambda members: members[0].series.order == DRY)
    with pytest.raises(KeyboardInterrupt):
        run(spectra, config, out=tmp_path / "out")
    wet, dry = library.orders
    wet = wet.replace(atmosphere=wet.atmosphere.replace(template=wet.atmosphere.template / 2))
    LIBRARY.write(path, library.replace(orders=[wet, dry]))
    engine.before, engine.tasks = lambda members: None, []
    run(spectra, config, out=tmp_path / "out")
    assert len(engine.tasks) == 2
    assert "a change in the stored models" in caplog.text


def test_bad_libraries_and_requests_are_refused(tmp_path, engine):
    spectra, path = stars(tmp_path / "stars"), tmp_path / "library.h5"
    LIBRARY.write(tmp_path / "other.h5", build_tellurics(spectra, out=path).replace(warnings=["another"]))
    with pytest.raises(InputError, match="both libraries of toy"):
        run(spectra, Config(joint={"tellurics": [str(path), str(tmp_path / "other.h5")]}))
    with pytest.raises(InputError, match="give one with --tellurics"):
        run(spectra, Config(joint={"fine_tune": True}))
    with pytest.raises(InputError, match="one instrument, and the files are of a, b, c"):
        build_tellurics(instruments(tmp_path / "mixed"), out=tmp_path / "mixed.h5")
    for key, value, message in [("format_version", 2, "upgrade"), ("format", "other", "not a telluric library")]:
        with h5py.File(path, "r+") as file:
            file.attrs[key] = value
        with pytest.raises(InputError, match=message):
            load_tellurics(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        load_tellurics(path)


def test_a_full_disk_in_a_task_is_named_as_the_cause(tmp_path, engine):
    engine.before = failing(OSError(errno.ENOSPC, "No space left on device"), lambda members: True)
    spectra = toy.campaign(tmp_path / "in")
    [warning] = (text for text in run(spectra).warnings if "lack" in text)
    assert "No space left" in warning
    assert "worker" not in warning
    with pytest.raises(OSError, match=r"were lost.*No space left"):
        build_tellurics(spectra, out=tmp_path / "library.h5")
