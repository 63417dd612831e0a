"""`ssof tellurics`"""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from ssof_core.cli.commands.run import parse_orders
from ssof_core.cli.fitting import Paths, Scheduler, WorkerCount, fitting, use_one_thread

tellurics = typer.Typer(name="tellurics", help="Make telluric libraries.", no_args_is_help=True, rich_markup_mode=None)


@tellurics.command()
def build(
    paths: Paths,
    out: Annotated[Path, Option(metavar="FILE", help="The library file (HDF5).")],
    config: Annotated[Path | None, Option(metavar="FILE.toml", help="Settings; the flags override them.")] = None,
    instrument: Annotated[str | None, Option(metavar="NAME", help="The reader. Default: by each header.")] = None,
    orders: Annotated[str | None, Option(metavar="LIST", help="Physical orders, as 97,130-137. Default: all.")] = None,
    lsf: Annotated[str | None, Option(metavar="FILE", help="From `ssof lsf fit`. Default: nominal.")] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Fit one atmosphere to several stars of one instrument, for `ssof run --tellurics`."""
    use_one_thread()

    from ssof_core.cli.messages import show
    from ssof_core.config.layers import override
    from ssof_core.config.model import Config
    from ssof_core.data.errors import order_ranges
    from ssof_core.pipeline.tellurics import build_tellurics
    from ssof_core.plugin.settings import read_config

    flags: dict[str, Any] = {
        "instrument": None if instrument is None else instrument.lower(),
        "orders": None if orders is None else parse_orders(orders),
        "model": None if lsf is None else {"lsf_files": [lsf]},
        "workers": workers,
        "scheduler": scheduler,
    }
    settings = Config() if config is None else read_config(config)
    settings = override(settings, {key: value for key, value in flags.items() if value is not None})
    with fitting() as progress:
        library = build_tellurics(paths, settings, out=out, overwrite=overwrite, progress=progress)

    rows = {
        "Instrument": library.instrument,
        "Stars": ", ".join(sorted({star or "(no name)" for order in library.orders for star in order.stars})),
        "Exposures kept": f"{len(library.exposures)} of {len(library.exposures) + len(library.rejected)} files",
    }
    for state in ("modelled", "clear", "failed"):
        rows[f"Orders {state}"] = order_ranges({each.order for each in library.orders if each.state == state}) or "none"
    for label, value in (rows | {"Library": str(out)}).items():
        show(f"{label:16}{value}")
    for rejection in library.rejected:
        show(f"Left out: {rejection.file}: {rejection.reason}")
    for warning in [
        *(f"order {each.order}: {each.reason}" for each in library.orders if each.reason),
        *library.warnings,
    ]:
        show(f"Warning: {warning}")
