import pytest

from ssof_core import Config, InputError, run
from ssof_core.config.layers import override
from ssof_core.config.recipes import RECIPES
from ssof_core.plugin.settings import check_before_reading, read_config, resolve
from tests import toy

pytestmark = pytest.mark.usefixtures("fitted")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_config_encodings(tmp_path, encoding):
    path = tmp_path / "config.toml"
    path.write_text("# Å\r\norders = [5]\r\n[fit]\r\nfeatures = [1, 2]\r\n", encoding=encoding)
    assert read_config(path) == Config(orders=(5,), fit={"features": (1, 2)})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"orders = [", "config.toml: .*not valid TOML"),
        (b"\x80", "not valid TOML"),
        (b"[fit]\nfeature = 1", "config.toml: fit.feature: unknown key"),
        (b"workers = 0", "workers: .*greater than 0"),
        (b"format_version = 2", "format_version"),
        (b"recipe = 'soup'", "'soup'.*default"),
        (b"instrument = 'tyo'", "'tyo' among the instruments.*toy"),
        (b"prepare.steps = ['scal']", "'scal' among the steps.*scale"),
        (b"fit.optimizer = 'luck'", "'luck' among the optimizers"),
        (b"options.scal.by = 1", r"\[options.scal\] belongs to no.*scale"),
        (b"options.scale.bye = 1", r"\[options.scale\] bye: unknown key; its options are: by"),
        (b"model.lsf = 'gaussian'", "resolving_power: Field required"),
    ],
)
def test_a_bad_config_is_refused_before_any_file_is_read(tmp_path, text, message):
    (tmp_path / "config.toml").write_bytes(text)
    with pytest.raises(InputError, match=message):
        run(tmp_path, tmp_path / "config.toml", progress=lambda *_: pytest.fail("work began"))


def test_a_missing_config_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.toml: cannot be read"):
        read_config(tmp_path / "gone.toml")


def test_precedence_is_model_then_instrument_then_recipe_then_user(monkeypatch):
    monkeypatch.setitem(RECIPES, "mine", {"model": {"continuum_degree": 9}, "options": {"a": {"x": 1, "y": 1}}})
    usual = Config().model.continuum_degree
    assert resolve(Config()).model.continuum_degree == usual
    assert resolve(Config(model={"lsf": "gaussian"}), "toy").model.continuum_degree == 7
    assert resolve(Config(recipe="mine"), "toy").model.continuum_degree == 9
    resolved = resolve(Config(recipe="mine", model={"continuum_degree": usual}, options={"a": {"y": 2}}), "toy")
    assert resolved.model.continuum_degree == usual
    assert resolved.options["a"] == {"x": 1, "y": 2}
    assert resolved.prepare.screens == ("dim",)


def test_an_override_leaves_the_rest_set_or_unset_as_it_was():
    config = override(Config(fit={"search": "mine"}), {"fit": {"features": (1, 0)}})
    assert config.model_dump(exclude_unset=True) == {"fit": {"search": "mine", "features": (1, 0)}}


def test_an_instrument_may_supply_a_required_option(monkeypatch):
    config = Config(model={"lsf": "gaussian"})
    with pytest.raises(InputError):
        check_before_reading(config)
    monkeypatch.setitem(toy.Toy.defaults, "options", {"gaussian": {"resolving_power": 1e5}})
    check_before_reading(config)


@pytest.mark.parametrize(("old", "new"), [("default", "paper"), ("paper", "default")])
def test_a_stored_config_takes_another_recipe_whole_and_keeps_the_users_choices(old, new):
    own = {"orders": [97], "fit": {"features": (1, 0), "tuning": "none"}, "options": {"gp": {"stellar_length": 5e3}}}
    in_memory = resolve(Config(recipe=old, **own))
    expected = resolve(Config(recipe=new, **own)).model_dump()
    for stored in (in_memory, Config(**in_memory.model_dump())):
        assert resolve(stored.replace(recipe=new)).model_dump() == expected
        assert resolve(override(stored, {"recipe": new})).model_dump() == expected
    assert resolve(Config(fit={"robust": True}).replace(recipe="paper")).fit.robust
