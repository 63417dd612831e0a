"""`ssof combine`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option


def combine(
    results: Annotated[Path, typer.Argument(metavar="DIR", help="A stored run.")],
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the new results.")],
    reduction: Annotated[
        str, Option(metavar="NAME", help="best, all-features, no-stellar-features or no-features.")
    ] = "best",
    key_orders: Annotated[str | None, Option(metavar="LIST", help="Judge the orders against these.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a result that is already there.")] = False,
) -> None:
    """Combine a stored run's orders in another way, without fitting again."""
    from ssof_core.cli.commands.run import parse_orders
    from ssof_core.cli.display import show_summary
    from ssof_core.pipeline.outcome import recombine
    from ssof_core.store.results import load

    settings = {"reduction": reduction} | ({"key_orders": parse_orders(key_orders)} if key_orders else {})
    show_summary(recombine(load(results), out=out, overwrite=overwrite, **settings), out)
