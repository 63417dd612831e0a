"""A clean environment that holds SSOF as a wheel, and borrows only its dependencies from this one."""

import os
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from ssof_core.execute.process import one_thread_environment

ROOT = Path(__file__).parents[2]


def call(*command, cwd):
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHONPATH", "PYTEST"))}
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=variables | one_thread_environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Environment:
    def __init__(self, folder):
        self.folder = folder
        venv.create(folder / "venv", symlinks=os.name == "posix")
        paths = sysconfig.get_paths("venv", vars={"base": folder / "venv", "platbase": folder / "venv"})
        self.scripts = Path(paths["scripts"])
        Path(paths["purelib"], "dependencies.pth").write_text("\n".join(site.getsitepackages()))

    def install(self, *projects):
        wheels = self.folder / "wheels" / projects[0].name
        for project in projects:
            call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", wheels, cwd=project)
        offline = ["--no-deps", "--no-index", "--ignore-installed", "--disable-pip-version-check"]
        self.run("python", "-m", "pip", "install", *offline, *wheels.iterdir())

    def run(self, program, *arguments):
        return call(self.scripts / program, *arguments, cwd=self.folder)

    def test(self, *projects):
        """Run the projects' tests against what is installed."""
        options = ["--import-mode=importlib", "-p", "no:cacheprovider", "-c", os.devnull]
        temporary = f"--basetemp={self.folder / 'tmp'}"
        return self.run("python", "-m", "pytest", *options, temporary, *(project / "tests" for project in projects))


@pytest.fixture
def clean(tmp_path):
    environment = Environment(tmp_path)
    environment.install(ROOT)
    return environment
