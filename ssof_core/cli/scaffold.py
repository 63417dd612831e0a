"""Writes a new extension package from the files in `templates`."""

import re
from importlib.resources import files
from pathlib import Path
from string import Template

from ssof_core.data.errors import InputError
from ssof_core.plugin.registry import DISTRIBUTION, registry

NAME = re.compile(r"[a-z][a-z0-9]*(-[a-z0-9]+)*")
LONGEST_NAME = 30
OWN_PACKAGES = (DISTRIBUTION, "ssof-core", "ssof-instruments")
USAGE = {
    "instrument": 'instrument = "$name"  # optional: files are recognised by their headers',
    "regularizer": '[fit]\nregularizers = ["gp", "l1", "l2", "$name"]',
    "search": '[fit]\nsearch = "$name"',
    "term": '[model]\nusual_terms = ["$name"]  # optional: it is fitted wherever the evidence asks for it',
    "check": "[options.$name]  # optional: every installed check runs\nhighest = 2.5",
}


def write_package(name: str, kind: str, parent: Path) -> Path:
    """Make the folder of the package `ssof-NAME`, whose part is called NAME."""
    name = name.removeprefix("ssof-")
    package, module = f"ssof-{name}", f"ssof_{name.replace('-', '_')}"
    _check_name(name, package)
    folder = parent / package
    if folder.exists() or folder.is_symlink():
        raise InputError(f"{folder} exists already; choose another name or another --out")
    values = {
        "name": name,
        "upper": name.upper(),
        "package": package,
        "module": module,
        "kind": kind,
        "part": f"{name}-{kind}".title().replace("-", ""),
        "usage": Template(USAGE[kind]).substitute(name=name),
        "version": registry().versions[DISTRIBUTION],
    }
    templates = {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        f"{module}/__init__.py": f"{kind}/hooks.py",
        f"{module}/{kind}.py": f"{kind}/part.py",
        f"tests/test_{module}.py": f"{kind}/test.py",
    }
    for target, template in templates.items():
        text = files(__package__).joinpath(f"templates/{template}.tmpl").read_text("utf-8")
        (folder / target).parent.mkdir(parents=True, exist_ok=True)
        (folder / target).write_text(Template(text).substitute(values), "utf-8")
    return folder


def _check_name(name: str, package: str) -> None:
    if not NAME.fullmatch(name) or len(name) > LONGEST_NAME:
        raise InputError(
            f"{name!r} cannot name a plugin: start with a letter, and use up to {LONGEST_NAME} lower-case letters, "
            "digits and single hyphens, as in my-spectrograph"
        )
    if package in OWN_PACKAGES:
        raise InputError(f"{name!r} cannot name a plugin: {package} is part of SSOF itself")
    if entry := registry().parts().get(name):
        raise InputError(f"{name!r} cannot name a plugin: {entry.package} has that name among the {entry.kind}")
