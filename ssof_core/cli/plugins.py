"""`ssof plugins`"""

import typer

from ssof_core.cli.messages import show
from ssof_core.plugin.registry import KINDS, registry

plugins = typer.Typer(name="plugins", help="List the installed readers, steps and other parts.")


@plugins.callback(invoke_without_command=True)
def list_parts(context: typer.Context) -> None:
    if context.invoked_subcommand is not None:
        return
    for kind in KINDS:  # a clash of names shows only once every kind is loaded
        registry().entries(kind)
    kinds = {kind: list(registry().entries(kind).values()) for kind in KINDS}
    everything = [entry for entries in kinds.values() for entry in entries]
    name_width = max(len(entry.name) for entry in everything)
    package_width = max(len(entry.package) for entry in everything)
    for kind, entries in kinds.items():
        show(kind)
        for entry in entries:
            show(f"  {entry.name:{name_width}}  {entry.package:{package_width}}  {entry.description}".rstrip())
