"""Registers the core's own parts through the hooks that any plugin uses."""

from ssof_core.plugin.hooks import hookimpl


@hookimpl
def ssof_lsfs() -> list[type]:
    from ssof_core.model.lsf import ErfTopHat, Gaussian

    return [Gaussian, ErfTopHat]
