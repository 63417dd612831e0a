from types import ModuleType
from typing import ClassVar

import pytest

from ssof_core import Gaussian, InputError, Screen, Step, hookimpl
from ssof_core.plugin.hooks import KINDS
from ssof_core.plugin.registry import PluginWarning, registry, using_plugins


class Keep(Step):
    """Changes nothing.

    At length.
    """

    name: ClassVar[str] = "keep"
    level: int = 1

    def apply(self, series):
        return series


class Unfinished(Step):
    name: ClassVar[str] = "unfinished"


class Nameless(Step):
    def apply(self, series):
        return series


class Namesake(Keep):
    pass


class NamesakeScreen(Screen):
    name: ClassVar[str] = "keep"

    def reject(self, exposures, snr):
        return {}


def plugin(name="good", mark=hookimpl, **hooks):
    module = ModuleType(name)
    vars(module).update({hook: mark(function) for hook, function in hooks.items()})
    return module


def loaded(plugins, kinds):
    with using_plugins(*plugins, installed=False) as parts:
        for kind in kinds:
            parts.entries(kind)
    return parts


GOOD = plugin(ssof_steps=lambda: [Keep])


def test_the_built_in_parts_are_sound_and_found_once():
    assert registry() is registry()
    with using_plugins() as parts:
        assert all(parts.entries(kind) for kind in KINDS)
        assert [fault for fault in parts.faults if "plugin ssof-rv" in fault] == []
        made = parts.create("lsfs", "gaussian", {"gaussian": {"resolving_power": 9000}})
        assert made == Gaussian(resolving_power=9000)


def test_an_isolated_registry_makes_parts_and_then_goes_away():
    with using_plugins(GOOD, installed=False):
        assert registry().create("steps", "keep", {"keep": {"level": 3}, "other": {"x": 1}}) == Keep(level=3)
        assert registry().entries("steps")["keep"].description == "Changes nothing."
        with pytest.raises(InputError, match="'kep' among the steps; the choices are: keep"):
            registry().create("steps", "kep", {})
        with pytest.raises(InputError, match=r"\[options.keep\] lvl: unknown key; its options are: level"):
            registry().create("steps", "keep", {"keep": {"lvl": 3}})
    assert "keep" not in registry().entries("steps")


def test_a_hook_is_called_once_and_only_when_its_kind_is_needed():
    calls = []
    with using_plugins(plugin(ssof_steps=lambda: calls.append(1) or []), installed=False) as parts:
        parts.entries("screens")
        assert calls == []
        parts.entries("steps")
        parts.entries("steps")
    assert calls == [1]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (plugin("bad", ssof_step=lambda: []), "ssof_step is not a hook.*ssof_steps"),
        (plugin("bad", ssof_steps=lambda extra: []), "ssof_steps failed.*extra"),
        (plugin("bad", mark=lambda function: function, ssof_steps=lambda: []), "lacks the @hookimpl"),
        (plugin("bad", ssof_steps=lambda: 1 / 0), "ZeroDivisionError"),
        (plugin("bad", ssof_steps=lambda: Keep), "must return a list"),
        (plugin("bad", ssof_steps=lambda: [Keep()]), "not a subclass of Step"),
        (plugin("bad", ssof_steps=lambda: [Gaussian]), "not a subclass of Step"),
        (plugin("bad", ssof_steps=lambda: [Unfinished]), "lacks apply"),
        (plugin("bad", ssof_steps=lambda: [Nameless]), "has no `name`"),
        (plugin("bad", ssof_steps=lambda: [Namesake]), "'keep' is left out of the steps, because good"),
        (plugin("bad", ssof_screens=lambda: [NamesakeScreen]), "'keep' is left out of the screens, because good"),
        (plugin("bad", ssof_commands=lambda: ["run"]), "neither a function"),
    ],
)
@pytest.mark.parametrize("kinds", [KINDS, KINDS[::-1]])
def test_a_faulty_plugin_is_named_and_spares_the_others(bad, message, kinds):
    with pytest.warns(PluginWarning, match=f"plugin bad: .*{message}"):
        parts = loaded([GOOD, bad], kinds)
    assert [entry.value for kind in KINDS for entry in parts.entries(kind).values()] == [Keep]
    assert len(parts.faults) == 1


def test_a_plugin_that_cannot_be_imported_is_named(tmp_path, monkeypatch):
    (tmp_path / "broken-1.dist-info").mkdir()
    (tmp_path / "broken-1.dist-info/METADATA").write_text("Name: broken\nVersion: 1\n")
    (tmp_path / "broken-1.dist-info/entry_points.txt").write_text("[ssof]\nbroken = broken_plugin\n")
    (tmp_path / "broken_plugin.py").write_text("raise RuntimeError('no licence')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(PluginWarning, match="plugin broken: .*no licence"), using_plugins() as parts:
        assert "gaussian" in parts.entries("lsfs")
