"""The options that several commands have, and the `Config` that they make."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ssof_core
from ssof_core.data.errors import InputError

Paths = Annotated[list[str], Argument(metavar="PATH", help="Files, folders, globs, tars, or @FILE that lists them.")]
Workers = Annotated[int | None, Option(metavar="N", help="Processes. Default: one per core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Fit on this dask.distributed scheduler's workers.")]
StoredRun = Annotated[Path, Argument(metavar="DIR", help="A stored run.")]
ConfigFile = Annotated[Path | None, Option(metavar="FILE.toml", help="Settings; the flags override them.")]
Reader = Annotated[str | None, Option(metavar="NAME", help="The reader. Default: by each header.")]
Target = Annotated[
    list[str] | None, Option(metavar="NAME", help="The star, among several. Repeat it for each name that it has.")
]
Orders = Annotated[str | None, Option(metavar="LIST", help="Physical orders, as 97,130-137. Default: all.")]
DropExposure = Annotated[list[str] | None, Option(metavar="FILE", help="Leave out this exposure too. May be repeated.")]
Strict = Annotated[bool, Option("--strict", help="Exit with status 3 for a caution too, not only a failure.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace a result that is already there.")]


def use_one_thread() -> None:
    """Limit this process to one thread, so that it can be the only worker. Call it before anything loads NumPy."""
    from ssof_core.execute.process import dedicate

    dedicate()


def settings(file: Path | None, instrument: str | None, **flags: Any) -> "ssof_core.Config":
    """Read the config file, if there is one, and override it by the flags that were given, nested as its tables are."""
    from ssof_core.config.layers import override
    from ssof_core.plugin.settings import read_config

    config = ssof_core.Config() if file is None else read_config(file)
    return override(config, _given(flags | {"instrument": instrument and instrument.lower()}))


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    values = {key: _given(value) if isinstance(value, dict) else value for key, value in flags.items()}
    return {key: value for key, value in values.items() if value is not None and value is not False and value != {}}


def parse_orders(text: str | None) -> list[int] | None:
    if text is None:
        return None
    orders: set[int] = set()
    for item in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:-\s*(\d{1,4})\s*)?", item)
        if match is None:
            raise InputError(f"--orders {text!r}: give physical orders and ranges, such as 97,119,130-137")
        low, high = sorted([int(match[1]), int(match[2] or match[1])])
        orders.update(range(low, high + 1))
    return sorted(orders)
