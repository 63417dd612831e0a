"""The `ssof` command, built from whatever the `ssof_commands` hook supplies. Start at `commands/fitting.py`.

`ssof --help` loads no NumPy, astropy or JAX. So a command calls the public API as `ssof_core.NAME`, which is imported
on first use, and imports anything else that is heavy when it runs.
"""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from ssof_core.cli.terminal import show
from ssof_core.data.errors import InputError
from ssof_core.plugin.registry import DISTRIBUTION, Offer, registry


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command and exit: with 0 if done, 2 for bad input or usage, and 1 for anything else."""
    with warnings.catch_warnings():
        # Python's own way of showing a warning adds a line of source.
        warnings.showwarning = lambda message, *_, **__: show(f"Warning: {message}", sys.stderr)
        try:
            build_app()(args=arguments, prog_name="ssof")
        except (InputError, OSError) as error:
            show(f"Error: {error}", sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)


def build_app() -> Any:
    """Make the click group of all commands. Each is made apart, so that one with a bad signature costs no other."""
    group = _group_of(None)
    for entry in registry().entries("commands").values():
        try:
            group.commands |= _group_of(entry).commands
        except Exception as error:
            registry().warn(entry.package, f"the command {entry.name!r} is left out ({type(error).__name__}: {error})")
    return group


def _group_of(entry: Offer | None) -> Any:
    names = {"help_option_names": ["-h", "--help"]}
    app = typer.Typer(
        callback=_options, no_args_is_help=True, add_completion=False, rich_markup_mode=None, context_settings=names
    )
    if entry and isinstance(entry.value, typer.Typer):
        app.add_typer(entry.value)
    elif entry:
        app.command(entry.name)(entry.value)
    return typer.main.get_command(app)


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
