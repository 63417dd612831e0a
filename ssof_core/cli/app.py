"""Builds the command line from whatever the `ssof_commands` hook supplies."""

from typing import Annotated

import typer

from ssof_core.plugin.registry import DISTRIBUTION, Entry, registry


def build_app() -> typer.Typer:
    app = _new_app()
    for entry in registry().entries("commands").values():
        try:  # Typer reads all signatures at once, so one that it cannot read would take down every command.
            typer.main.get_command(_add(_new_app(), entry))
        except Exception as error:
            registry().warn(entry.package, f"the command {entry.name!r} is left out ({type(error).__name__}: {error})")
        else:
            _add(app, entry)
    return app


def _new_app() -> typer.Typer:
    return typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def _add(app: typer.Typer, entry: Entry) -> typer.Typer:
    if isinstance(entry.value, typer.Typer):
        app.add_typer(entry.value)
    else:
        app.command(entry.name)(entry.value)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ssof {registry().versions[DISTRIBUTION]}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Precise radial velocities from a time series of echelle spectra."""
