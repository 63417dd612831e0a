"""Registers the built-in commands through the hook that any plugin uses."""

from collections.abc import Callable

from ssof_core.plugin.hooks import hookimpl


@hookimpl
def ssof_commands() -> list[Callable[..., None]]:
    from ssof_core.cli.commands.combine import combine
    from ssof_core.cli.commands.config import config
    from ssof_core.cli.commands.demo import demo
    from ssof_core.cli.commands.export import export
    from ssof_core.cli.commands.inspect import inspect
    from ssof_core.cli.commands.lsf import lsf
    from ssof_core.cli.commands.measure import measure
    from ssof_core.cli.commands.orbit import orbit
    from ssof_core.cli.commands.periodogram import periodogram
    from ssof_core.cli.commands.plugins import plugins
    from ssof_core.cli.commands.report import report
    from ssof_core.cli.commands.run import run
    from ssof_core.cli.commands.simulate import simulate
    from ssof_core.cli.commands.tellurics import tellurics

    return [
        run,
        inspect,
        report,
        combine,
        measure,
        tellurics,
        periodogram,
        orbit,
        export,
        lsf,
        simulate,
        demo,
        config,
        plugins,
    ]
