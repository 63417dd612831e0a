import ast
import json
import re
from pathlib import Path

import numpy as np
import pytest

import ssof_core
from ssof_core import SPEED_OF_LIGHT, load, simulate_campaign

ROOT = Path(__file__).parents[2]
PACKAGES = sorted(path.parent for path in ROOT.glob("plugins/*/pyproject.toml"))
CA_II_K = 3934.78
# One process for several commands, which saves starting JAX for each.
COMMANDS = """
import json, sys
from ssof_core.cli import main
for arguments in json.loads(sys.argv[1]):
    try:
        main(arguments)
    except SystemExit as end:
        assert not end.code, arguments
"""


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.name)
def test_only_the_public_api_is_imported(package):
    own = package.name.replace("-", "_")
    for node in (node for path in package.rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("ssof") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and re.match(rf"(?!{own}\b)ssof", node.module or ""):
            assert node.module == "ssof_core"
            assert {alias.name for alias in node.names} <= set(ssof_core.__all__)


def variability(order):
    """The rms change of the star in the core of Ca II K, and far from it."""
    star = order.fit.models[order.fit.reductions["best"]].stellar
    distance = SPEED_OF_LIGHT * np.abs(np.log(star.wavelength / CA_II_K))
    change = (star.scores @ star.features).std(axis=0)
    return change[distance < 4000].mean(), np.sqrt(np.mean(change[distance > 50_000] ** 2))


def test_each_package_installs_passes_its_tests_and_changes_a_run(clean, tmp_path):
    assert "elodie" not in clean.run("ssof", "plugins")
    clean.install(*PACKAGES)
    listing = clean.run("ssof", "plugins")
    for name in ("elodie", "igrins", "line-list", "held-out", "sky-lines"):
        assert re.search(rf"{name} +ssof-{name} ", listing)
    assert "skipped" not in clean.test(*PACKAGES)  # ELODIE's include a run that recovers a signal from its files

    simulate_campaign(tmp_path, epochs=12, orders=[156], activity=2)
    (tmp_path / "lines.csv").write_text("line;air\r\nCa II K;3933,66\r\n", "utf-16")
    configs = {
        "default": "",
        "line-list": """
            fit.regularizers = ["gp", "l1", "l2", "line-list"]
            options.line-list = {file = "lines.csv", column = "air", medium = "air", star_velocity = 0}
            options.gp.stellar_feature = 0""",
        "held-out": 'fit.search = "held-out"',
        "strict": 'fit.search = "held-out"\noptions.held-out.score_cost = 1e6',
    }
    for name, text in configs.items():
        (tmp_path / f"{name}.toml").write_text(f"model.telluric = false\n{text}")
    runs = [["run", "spectra", "--config", f"{name}.toml", "--out", name, "--workers", "1"] for name in configs]
    clean.run("python", "-c", COMMANDS, json.dumps(runs))
    default, confined, held_out, strict = (load(tmp_path / name).orders[0] for name in configs)

    (core, far), (confined_core, confined_far) = variability(default), variability(confined)
    assert confined_core == pytest.approx(core, rel=0.2)
    assert confined_far < far / 20
    assert [order.model.k_stellar for order in (default, held_out, strict)] == [1, 1, 0]
    assert "ssof-held-out" in load(tmp_path / "held-out").versions
