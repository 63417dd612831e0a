"""The toy as an installed plugin, for tests that start processes of their own."""

import os
import sys
import time
from pathlib import Path

from tests import toy

COMMAND = [sys.executable, "-c", "from ssof_core.cli import main; main()"]


def install_toy(folder):
    """The environment of a process that finds the toy's reader and fit. Its fits leave their marks in `folder`."""
    site = folder / "site"
    (site / "toy-1.dist-info").mkdir(parents=True)
    (site / "toy-1.dist-info/METADATA").write_text("Name: toy\nVersion: 1\n")
    (site / "toy-1.dist-info/entry_points.txt").write_text("[ssof]\ntoy = tests.toy\n")
    (site / "sitecustomize.py").write_text(
        "import sys\nfrom tests import toy\nfrom tests.execute import processes\n"
        "sys.modules['ssof_core.joint.members'] = toy.fit_module(processes.fit_together)\n"
    )
    path = os.pathsep.join([str(site), str(Path(__file__).parents[2])])
    return os.environ | {"PYTHONPATH": path, "TOY_MARKS": str(folder)}


def fit_together(inputs):
    """Notes its process in `began-ORDER`, dies if there is a `die-ORDER`, and waits while there is a `hold-ORDER`."""
    folder, order = Path(os.environ["TOY_MARKS"]), inputs[0][0].order
    with (folder / f"began-{order}").open("a") as file:
        print(os.getpid(), file=file)
    if (folder / f"die-{order}").exists():
        os._exit(1)
    wait_for(lambda: not (folder / f"hold-{order}").exists())
    return toy.fit_together(inputs)


def stop(process):
    with process:
        process.kill()


def fitters(folder, order):
    path = folder / f"began-{order}"
    return [int(line) for line in path.read_text().split()] if path.exists() else []


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
