"""The command `ssof plugins`, which lists the installed parts and starts a new plugin."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ssof_core.cli.scaffold import write_package
from ssof_core.cli.terminal import show
from ssof_core.plugin.hooks import KINDS
from ssof_core.plugin.registry import registry

plugins = typer.Typer(
    name="plugins", help="List the installed readers and other parts, or start a plugin.", rich_markup_mode=None
)


class Kind(StrEnum):
    instrument = "instrument"
    regularizer = "regularizer"
    search = "search"
    check = "check"
    term = "term"


@plugins.callback(invoke_without_command=True)
def list_parts(context: typer.Context) -> None:
    if context.invoked_subcommand is not None:
        return
    everything = [*registry().parts().values(), *registry().entries("commands").values()]
    name_width = max(len(entry.name) for entry in everything)
    package_width = max(len(entry.package) for entry in everything)
    for kind in KINDS:
        show(kind)
        for entry in registry().entries(kind).values():
            show(f"  {entry.name:{name_width}}  {entry.package:{package_width}}  {entry.description}".rstrip())


@plugins.command()
def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="What a config will call it, such as my-spectrograph.")],
    kind: Annotated[Kind, typer.Option(help="The kind of part.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to make the folder ssof-NAME.")] = Path(),
) -> None:
    """Write a working extension package, with tests, to start from."""
    folder = write_package(name, kind.value, out.expanduser())
    show(f"Wrote {folder}. To install and test it, in that folder:")
    show("  python -m pip install --no-deps -e .\n  python -m pytest")
