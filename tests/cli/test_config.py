import tomllib
from pathlib import Path
from types import SimpleNamespace
from typing import ClassVar

import pytest

from ssof_core import Config, Step, hookimpl, using_plugins
from ssof_core.cli import main
from ssof_core.config.recipes import RECIPES
from ssof_core.config.reference import reference_page, sections
from ssof_core.model.priors import L1
from ssof_core.plugin.settings import check_parts, part_options, resolve


class Odd(Step):
    """A plugin's step."""

    name: ClassVar[str] = "odd.one"
    needed: int
    text: str = 'two\n"lines"'
    """Said in
    two lines."""

    def apply(self, series):
        return series


@pytest.fixture
def printed(capsys):
    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["config", *arguments])
        assert stop.value.code == 0
        return capsys.readouterr().out

    with using_plugins(SimpleNamespace(ssof_steps=hookimpl(lambda: [Odd]))):
        yield call


def settings_in(text):
    return [line[2:] for line in text.splitlines() if line.startswith("# ")]


@pytest.mark.parametrize("recipe", RECIPES)
def test_it_changes_nothing_and_any_line_or_all_can_be_uncommented(printed, recipe):
    text = printed("--recipe", recipe)
    assert tomllib.loads(text) == {}
    lines = settings_in(text)
    assert len(lines) > 80
    for uncommented in [*lines, "\n".join(lines)]:
        check_parts(resolve(Config.model_validate(tomllib.loads(uncommented))))


@pytest.mark.parametrize("recipe", RECIPES)
def test_the_values_are_the_recipe_s(printed, recipe):
    shown = Config.model_validate(tomllib.loads("\n".join(settings_in(printed("--recipe", recipe)))))
    actual = resolve(Config(recipe=recipe))
    assert shown.fit.replace(features=None, rounds=actual.fit.rounds) == actual.fit
    assert L1(**shown.options["l1"]) == L1(**resolve(Config(recipe=recipe)).options.get("l1", {}))


def test_a_plugin_s_options_are_shown_but_stay_out_of_the_manual(printed):
    text = printed()
    assert '## [options."odd.one"] A plugin\'s step.' in text
    assert "Said in two lines." in text
    assert "odd.one" not in reference_page(part_options("ssof-rv"))


def test_an_unknown_recipe_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["config", "--recipe", "x"])
    assert "no recipe 'x'" in capsys.readouterr().err


def test_every_setting_is_described():
    tables = sections({}, part_options("ssof-rv"))
    bare = [(table.keys, each.key) for table in tables for each in table.settings if not each.description]
    assert bare == []


def test_the_reference_is_current():
    current = (Path(__file__).parents[2] / "docs/reference/config.md").read_text(encoding="utf-8") == reference_page(
        part_options("ssof-rv")
    )
    assert current, "regenerate it: python -m ssof_core.store.schemas"
