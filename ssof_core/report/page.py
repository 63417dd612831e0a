"""Writes report.html, which is one file that opens offline."""

import base64
import hashlib
import logging
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from ssof_core.data.errors import reason_for
from ssof_core.report.packing import pack, pack_figures
from ssof_core.report.parts import Page
from ssof_core.report.planets import PlanetWork
from ssof_core.report.sections import run_page
from ssof_core.results.run import Run
from ssof_core.store.atomic import write_text
from ssof_core.store.private_paths import without_folders
from ssof_core.store.results import REPORT_FILE

log = logging.getLogger(__name__)

ASSETS = Path(__file__).with_name("assets")
SCRIPTS = ("uplot/uPlot.iife.min.js", "unpack.js", "panel.js", "figure.js", "exposure.js", "navigation.js")
STYLES = ("uplot/uPlot.min.css", "report.css")
MOST_ROWS = 1000  # A browser takes seconds to lay out a much longer table or list. Its download is whole.


def write_report(run: Run, folder: Path) -> Path:
    """Write the report of the run in this folder, with any orbit there that was fitted to its velocities."""
    return write_page(run_page(without_folders(run), PlanetWork.in_folder(folder, run)), folder / REPORT_FILE)


def try_report(run: Run, folder: Path) -> None:
    """Write the report of results that are already stored. A fault in it costs only a warning."""
    try:
        write_report(run, folder)
    except Exception as error:
        log.warning("The results are stored, but the report failed (%s); `ssof report` tries again", reason_for(error))


def write_page(page: Page, path: Path) -> Path:
    write_text(path, render(page).encode(errors="replace").decode())  # A file's name may hold bytes that are no text.
    return path


def render(page: Page) -> str:
    """Turn a page into HTML. Its policy lets the browser run the one script by its hash, and load nothing."""
    environment = Environment(
        loader=PackageLoader(__package__, ASSETS.name),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"pack": pack, "pack_figures": pack_figures}
    script = f"/* The licence of uPlot:\n\n{_assets('uplot/LICENSE')}\n*/\n{_assets(*SCRIPTS)}"
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template("report.html").render(
        page=page, most_rows=MOST_ROWS, style=_assets(*STYLES), script=script, script_hash=digest
    )


def _assets(*names: str) -> str:
    return "\n".join((ASSETS / name).read_text(encoding="utf-8") for name in names)
