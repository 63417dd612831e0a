"""`ssof run`"""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ssof_core.cli.fitting import Paths, Scheduler, WorkerCount, fail_if_incomplete, fitting, use_one_thread
from ssof_core.data.errors import InputError


def run(
    paths: Paths,
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the results.")],
    config: Annotated[Path | None, Option(metavar="FILE.toml", help="Settings; the flags override them.")] = None,
    instrument: Annotated[str | None, Option(metavar="NAME", help="The reader. Default: by each header.")] = None,
    target: Annotated[
        list[str] | None, Option(metavar="NAME", help="The star, among several. Repeat it for each name that it has.")
    ] = None,
    orders: Annotated[str | None, Option(metavar="LIST", help="Physical orders, as 97,130-137. Default: all.")] = None,
    recipe: Annotated[str | None, Option(metavar="NAME", help="A named set of settings.")] = None,
    features: Annotated[
        str | None, Option(metavar="K_TELLURIC,K_STELLAR", help="Fit exactly this many features, with no search.")
    ] = None,
    parallax: Annotated[float | None, Option(metavar="MAS", help="For the secular acceleration.")] = None,
    lsf: Annotated[
        list[str] | None, Option(metavar="FILE", help="From `ssof lsf fit`; once per instrument. Default: nominal.")
    ] = None,
    separate: Annotated[bool, Option("--separate", help="Fit instruments apart, not with one stellar model.")] = False,
    split_eras: Annotated[bool, Option("--split-eras", help="Treat each era as an instrument of its own.")] = False,
    tellurics: Annotated[
        list[str] | None, Option(metavar="FILE", help="From `ssof tellurics build`; once per instrument.")
    ] = None,
    fine_tune: Annotated[bool, Option("--fine-tune", help="Let the spectra adjust the telluric library.")] = False,
    stellar_model: Annotated[str | None, Option(metavar="RUN", help="Start from this run's stellar model.")] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a result that is already in DIR.")] = False,
) -> None:
    """Measure radial velocities from the spectra of one star."""
    use_one_thread()

    from ssof_core.cli.display import show_summary
    from ssof_core.config.layers import override
    from ssof_core.config.model import Config
    from ssof_core.pipeline import run as pipeline
    from ssof_core.plugin.settings import read_config

    joint = {
        "separate": separate,
        "split_eras": split_eras,
        "tellurics": tellurics,
        "fine_tune": fine_tune,
        "stellar_model": stellar_model,
    }
    flags: dict[str, Any] = {
        "instrument": None if instrument is None else instrument.lower(),
        "target": target or None,
        "orders": None if orders is None else parse_orders(orders),
        "recipe": recipe,
        "fit": None if features is None else {"features": parse_features(features)},
        "model": {"lsf_files": lsf} if lsf else None,
        "joint": {key: value for key, value in joint.items() if value not in (None, False)},
        "parallax": parallax,
        "workers": workers,
        "scheduler": scheduler,
    }
    settings = Config() if config is None else read_config(config)
    settings = override(settings, {key: value for key, value in flags.items() if value is not None})
    with fitting() as progress:
        result = pipeline.run(paths, settings, out=out, overwrite=overwrite, progress=progress)
    show_summary(result, out)
    fail_if_incomplete(result, out)


def parse_orders(text: str) -> list[int]:
    orders: set[int] = set()
    for item in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:-\s*(\d{1,4})\s*)?", item)
        if match is None:
            raise InputError(f"--orders {text!r}: give physical orders and ranges, such as 97,119,130-137")
        low, high = sorted([int(match[1]), int(match[2] or match[1])])
        orders.update(range(low, high + 1))
    return sorted(orders)


def parse_features(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,4})\s*,\s*(\d{1,4})\s*", text)
    if match is None:
        raise InputError(f"--features {text!r}: give the numbers of telluric and stellar features, such as 2,1")
    return int(match[1]), int(match[2])
