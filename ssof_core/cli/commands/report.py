"""`ssof report`"""

from pathlib import Path
from typing import Annotated

import typer

from ssof_core.cli.messages import show


def report(results: Annotated[Path, typer.Argument(metavar="DIR", help="A stored run.")]) -> None:
    """Make a stored run's report.html again."""
    from ssof_core.report.page import write_report
    from ssof_core.store.results import load

    path = results.expanduser()
    show(f"Report: {write_report(load(path), path if path.is_dir() else path.parent)}")
