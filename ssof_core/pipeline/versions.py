"""The versions of the software that a fit depends on."""

from functools import cache
from importlib.metadata import version

from ssof_core.plugin.registry import registry

DEPENDENCIES = ("astropy", "h5py", "jax", "jaxlib", "numpy", "pydantic", "scipy")


def package_versions() -> dict[str, str]:
    """Of this package, its plugins and its main dependencies."""
    return registry().versions | _dependency_versions()


@cache
def _dependency_versions() -> dict[str, str]:
    return {name: version(name) for name in DEPENDENCIES}
