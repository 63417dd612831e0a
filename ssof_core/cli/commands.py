"""Registers the built-in commands through the hook that any plugin uses."""

from collections.abc import Callable

from ssof_core.plugin.hooks import hookimpl


@hookimpl
def ssof_commands() -> list[Callable[..., None]]:
    from ssof_core.cli.combine import combine
    from ssof_core.cli.config import config
    from ssof_core.cli.demo import demo
    from ssof_core.cli.export import export
    from ssof_core.cli.inspect import inspect
    from ssof_core.cli.lsf import lsf
    from ssof_core.cli.measure import measure
    from ssof_core.cli.orbit import orbit
    from ssof_core.cli.periodogram import periodogram
    from ssof_core.cli.plugins import plugins
    from ssof_core.cli.report import report
    from ssof_core.cli.run import run
    from ssof_core.cli.simulate import simulate
    from ssof_core.cli.tellurics import tellurics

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
