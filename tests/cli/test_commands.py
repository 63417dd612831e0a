import os
import subprocess
import sys
from importlib.metadata import version
from typing import Annotated
from unittest.mock import patch

import pytest
import typer

from ssof_core import hookimpl, load
from ssof_core.cli import main
from ssof_core.plugin.registry import using_plugins
from tests import toy


@pytest.fixture
def ssof(capsys, tmp_path, monkeypatch, fitted):
    """Runs the command in a folder that has toy spectra under `in`, and returns its status, stdout and stderr."""

    def call(line):
        with patch.dict(os.environ), pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    toy.campaign(tmp_path / "in", orders=(toy.UNFITTABLE, 100, 101, 102))
    monkeypatch.chdir(tmp_path)
    return call


def test_a_run_shows_progress_and_a_summary_with_names_as_they_are(ssof, tmp_path):
    (tmp_path / "in" / "[bold]:smile:\x1b.txt").write_text("stray")
    status, out, err = ssof("run in --out out")
    assert status == 0
    for line in ("kept  4 of 5", "  [bold]:smile:?.txt: ", "3 of 4", "order 13: no lines", "11.18 m/s", "0.25 m/s"):
        assert line in out
    assert "Warning: toy has only 4" in out
    assert "Fitting orders 4/4" in err


def test_a_terminal_gets_a_bar(ssof, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert "━" in ssof("run in --out out")[2]


def test_flags_override_the_config_file(ssof, tmp_path):
    (tmp_path / "c.toml").write_text("orders = [13]\nparallax = 1\nmodel.continuum_degree = 4")
    flags = "--orders 102,101-100 --features 2,1 --parallax 5 --workers 1 --instrument TOY --recipe default"
    assert ssof(f"run in --out out --config c.toml {flags}")[0] == 0
    config = load("out").config
    assert (config.orders, config.fit.features, config.parallax) == ((100, 101, 102), (2, 1), 5)
    assert (config.workers, config.instrument, config.model.continuum_degree) == (1, "toy", 4)


def test_with_no_usable_order_the_results_are_stored_and_the_status_is_1(ssof):
    status, _, err = ssof("run in --out out --orders 13")
    assert (status, load("out").orders[0].reason) == (1, "no lines")
    assert "no order is usable" in err
    assert ssof("run in --out out")[0] == 2
    assert ssof("run in --out out --overwrite")[0] == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run in", "--out"),
        ("run nowhere --out out", "nowhere: no file"),
        ("run in --out out --orders 1-", "--orders '1-'"),
        ("run in --out out --features 2", "--features '2'"),
        ("run in --out out --features 99,0", "features"),
        ("run in --out out --parallax nan", "parallax"),
        ("run in --out out --workers 0", "workers"),
        ("fly", "fly"),
    ],
)
def test_bad_usage_gives_status_2_and_a_message(ssof, line, message):
    status, out, err = ssof(line)
    assert (status, out) == (2, "")
    assert message in err


def test_version_and_plugins(ssof):
    assert ssof("--version") == (0, f"ssof {version('ssof-rv')}\n", "")
    lines = [" ".join(line.split()) for line in ssof("plugins")[1].splitlines()]
    entry = lines.index("toy tests.toy Spectra made from a few numbers.")
    assert lines.index("instruments") < entry < lines.index("screens")


def test_a_plugin_adds_a_command_and_a_faulty_one_is_left_out(ssof):
    def say_hello(name: str):
        print("hello", name)

    def faulty(value: Annotated[int, typer.Option(), typer.Argument()]):
        print(value)

    class Plugin:
        @hookimpl
        def ssof_commands(self):
            return [faulty, say_hello]

    with using_plugins(Plugin()):
        status, out, err = ssof("say-hello you")
    assert (status, out) == (0, "hello you\n")
    assert err.startswith("Warning: plugin Plugin: the command 'faulty' is left out")


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-c", "from ssof_core.cli import main; main(['--help'])"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "astropy", "jax", "h5py", "matplotlib"}
    assert "plugins" in done.stdout
