"""`ssof inspect`"""

from __future__ import annotations

import os
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ssof_core.cli.messages import show
from ssof_core.plugin.registry import registry

if TYPE_CHECKING:
    from ssof_core.pipeline.inspection import Inspection, Recognised


J2000 = 2_451_545.0


def inspect(
    paths: Annotated[list[str], typer.Argument(metavar="PATH", help="Files, folders, globs or tar bundles.")],
    config: Annotated[Path | None, Option(metavar="FILE.toml", help="Settings; the flags override them.")] = None,
    instrument: Annotated[str | None, Option(metavar="NAME", help="The reader. Default: by each header.")] = None,
    target: Annotated[
        list[str] | None, Option(metavar="NAME", help="The star, among several. Repeat it for each name that it has.")
    ] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Processes. Default: one per core.")] = None,
    files: Annotated[bool, Option("--files", help="List every file.")] = False,
) -> None:
    """Show what a run would recognise and reject, without fitting."""
    from ssof_core.execute.workers import one_thread_environment

    os.environ.update(one_thread_environment())  # with one worker, this process is that worker

    from ssof_core.cli.display import progress_bars
    from ssof_core.config.layers import override
    from ssof_core.config.model import Config
    from ssof_core.pipeline import inspection
    from ssof_core.plugin.settings import read_config

    flags = {"instrument": instrument and instrument.lower(), "target": target or None, "workers": workers}
    settings = Config() if config is None else read_config(config)
    settings = override(settings, {key: value for key, value in flags.items() if value is not None})
    with progress_bars() as progress:
        found = inspection.inspect(paths, settings, progress=progress)
    groups = defaultdict(list)
    for each in found.exposures:
        groups[each.star, each.info.instrument].append(each)
    for key in sorted(groups):
        _show_group(groups[key], files)
    _show_verdict(found, files)
    if not found.exposures:
        raise typer.Exit(2)


def _show_group(group: list[Recognised], files: bool) -> None:
    from ssof_core.data.errors import order_ranges

    described = [each for each in group if each.kept] or group
    first, last = described[0].info.bjd, described[-1].info.bjd
    velocity, snr = [each.barycentric_velocity / 1000 for each in described], [each.snr for each in described]
    orders = {order for each in described for order in each.orders}
    spellings = sorted({each.info.target for each in group} - {group[0].star, ""})
    rows = {
        "Target": (group[0].star or "(no name)") + (f" (also {', '.join(spellings)})" if spellings else ""),
        "Instrument": f"{group[0].info.instrument} (reader {', '.join(sorted({each.reader for each in group}))})",
        "Exposures": f"{sum(each.kept for each in group)} kept of {len(group)}",
        "Dates": f"{_date(first)} to {_date(last)} ({last - first:.1f} days)",
        "Barycentric": f"{min(velocity):+.2f} to {max(velocity):+.2f} km/s (range {max(velocity) - min(velocity):.2f})",
        "S/N per pixel": f"{min(snr):.0f} to {max(snr):.0f} (median {median(snr):.0f})",
        "Orders": f"{order_ranges(orders)} ({len(orders)})",
    }
    for label, value in rows.items():
        show(f"{label:16}{value}")
    for each in group if files else ():
        numbers = f"{each.info.bjd:.5f} {each.barycentric_velocity / 1000:+7.2f} km/s  S/N {each.snr:4.0f}"
        show(f"  {numbers}  {'kept' if each.kept else 'rejected':8}  {each.info.file}")
    show("")


def _show_verdict(found: Inspection, files: bool) -> None:
    show(f"{'Rejected':16}{len(found.rejected)} file(s)")
    names = defaultdict(list)
    for rejection in found.rejected:
        names[rejection.reason, rejection.file if files else ""].append(rejection.file)
    for (reason, _), (first, *others) in names.items():
        show(f"  {first}{f' and {len(others)} more' if others else ''}: {reason}")
    for warning in found.warnings:
        if warning not in registry().faults:  # those were shown as they arose
            show(f"Warning: {warning}")
    if found.refusal:
        show(f"A run would stop: {found.refusal}")


def _date(bjd: float) -> str:
    return f"{datetime(2000, 1, 1, 12) + timedelta(days=bjd - J2000):%Y-%m-%d}"
