"""Registers the built-in commands through the hook that any plugin uses."""

from collections.abc import Callable

from ssof_core.plugin.hooks import hookimpl


@hookimpl
def ssof_commands() -> list[Callable[..., None]]:
    from ssof_core.cli.combine import combine
    from ssof_core.cli.demo import demo
    from ssof_core.cli.inspect import inspect
    from ssof_core.cli.lsf import lsf
    from ssof_core.cli.plugins import plugins
    from ssof_core.cli.run import run
    from ssof_core.cli.simulate import simulate

    return [run, inspect, combine, lsf, simulate, demo, plugins]
