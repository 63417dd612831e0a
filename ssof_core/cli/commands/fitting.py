"""`ssof run`, `measure`, `combine` and `report`: the commands that make a stored run, and their summary of it."""

import math
import re
from collections import Counter, defaultdict
from pathlib import Path
from statistics import median, pstdev
from typing import Annotated, Any

from typer import Option

import ssof_core
from ssof_core.cli import options, terminal
from ssof_core.cli.terminal import show
from ssof_core.data.errors import InputError
from ssof_core.execute.progress import under_way


def run(
    paths: options.Paths,
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the results.")],
    config: options.ConfigFile = None,
    instrument: options.Reader = None,
    target: options.Target = None,
    orders: options.Orders = None,
    drop_exposure: options.DropExposure = None,
    recipe: Annotated[str | None, Option(metavar="NAME", help="A named set of settings.")] = None,
    features: Annotated[
        str | None, Option(metavar="K_TELLURIC,K_STELLAR", help="Fit exactly this many features, with no search.")
    ] = None,
    terms: Annotated[
        str | None, Option(metavar="NAME,…", help="Fit exactly these terms, or none. Default: by the evidence.")
    ] = None,
    stars: Annotated[int | None, Option(metavar="N", help="1 forbids a second star, and 2 expects one.")] = None,
    parallax: Annotated[float | None, Option(metavar="MAS", help="For the secular acceleration.")] = None,
    transit: Annotated[
        str | None, Option(metavar="T0,PERIOD,DURATION", help="Learn the star out of transit only. BJD_TDB and days.")
    ] = None,
    lsf: Annotated[
        list[str] | None, Option(metavar="FILE", help="From `ssof lsf fit`; once per instrument. Default: nominal.")
    ] = None,
    separate: Annotated[bool, Option("--separate", help="Fit instruments apart, not with one stellar model.")] = False,
    split_eras: Annotated[bool, Option("--split-eras", help="Treat each era as an instrument of its own.")] = False,
    tellurics: Annotated[
        list[str] | None, Option(metavar="FILE", help="From `ssof tellurics build`; once per instrument.")
    ] = None,
    fine_tune: Annotated[bool, Option("--fine-tune", help="Let the spectra adjust the telluric library.")] = False,
    transmission: Annotated[
        list[str] | None,
        Option(metavar="PATH", help="From TAPAS, Molecfit or TelFit: one file per molecule, or a folder."),
    ] = None,
    stellar_model: Annotated[str | None, Option(metavar="RUN", help="Start from this run's stellar model.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    strict: options.Strict = False,
) -> None:
    """Measure radial velocities from the spectra of one star."""
    options.use_one_thread()
    from ssof_core.config.layers import override

    names = None if terms is None else [name for name in terms.lower().replace(",", " ").split() if name != "none"]
    settings = options.settings(
        config,
        instrument,
        target=target or None,
        orders=options.parse_orders(orders),
        recipe=recipe,
        fit={"features": None if features is None else _parse_features(features)},
        model={"lsf_files": lsf or None, "terms": names, "stars": stars},
        joint={"separate": separate, "split_eras": split_eras, "stellar_model": stellar_model}
        | {"tellurics": tellurics, "fine_tune": fine_tune, "transmission": transmission},
        parallax=parallax,
        transit=None if transit is None else _parse_transit(transit),
        workers=workers,
        scheduler=scheduler,
    )
    if drop_exposure:
        dropped = [*settings.combine.drop_exposures, *drop_exposure]
        settings = override(settings, {"combine": {"drop_exposures": dropped}})
    with terminal.fitting() as progress:
        result = ssof_core.run(paths, settings, out=out, overwrite=overwrite, progress=progress)
    _conclude(result, out, strict)


def measure(
    paths: options.Paths,
    run: Annotated[Path, Option(metavar="DIR", help="The stored run. It is not changed.")],
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the new velocities.")],
    target: Annotated[list[str] | None, Option(metavar="NAME", help="Another name of the run's star.")] = None,
    append: Annotated[bool, Option("--append", help="Write a whole run, of the old exposures and the new.")] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
    strict: options.Strict = False,
) -> None:
    """Measure new exposures against a stored run, on its zero point, without fitting it again."""
    options.use_one_thread()

    with terminal.fitting() as progress:
        result = ssof_core.measure(
            paths,
            run,
            out=out,
            target=target or (),
            append=append,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    for exposure, rv, error in zip(result.exposures, result.rv, result.rv_err, strict=True):
        if math.isfinite(rv) and not append:
            show(f"{exposure.bjd:.5f} {rv:10.2f} +/- {error:.2f} m/s  {exposure.file}")
    _conclude(result, out, strict)


def combine(
    results: options.StoredRun,
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the new results.")],
    reduction: Annotated[
        str, Option(metavar="NAME", help="best, all-features, no-stellar-features or no-features.")
    ] = "best",
    key_orders: Annotated[str | None, Option(metavar="LIST", help="Judge the orders against these.")] = None,
    drop_orders: Annotated[str | None, Option(metavar="LIST", help="Leave out these orders too.")] = None,
    drop_exposure: options.DropExposure = None,
    overwrite: options.Overwrite = False,
    strict: options.Strict = False,
) -> None:
    """Combine a stored run's orders in another way, or without some orders or exposures. Nothing is fitted."""
    stored, settings = ssof_core.load(results), dict[str, Any](reduction=reduction)
    files = [stored.exposures[stored.exposure_index(name)].file for name in drop_exposure or ()]
    settings["drop_exposures"] = list(dict.fromkeys([*stored.config.combine.drop_exposures, *files]))
    settings["drop_orders"] = sorted({*stored.config.combine.drop_orders, *(options.parse_orders(drop_orders) or ())})
    settings |= {"key_orders": options.parse_orders(key_orders)} if key_orders else {}
    with terminal.fitting() as progress, under_way("Combining the orders", progress):
        result = ssof_core.recombine(stored, out=out, overwrite=overwrite, **settings)
    show_summary(result, out)
    terminal.stop_if_failed(result.checks, strict)


def report(results: options.StoredRun) -> None:
    """Make a stored run's report.html again."""
    from ssof_core.report.page import write_report

    path = results.expanduser()
    stored = ssof_core.load(path)
    with terminal.working("Making the report"):
        written = write_report(stored, path if path.is_dir() else path.parent)
    terminal.show_rows({"Report": written, "Verdict": stored.verdict})


def show_summary(run: "ssof_core.Run", out: Path) -> None:
    measured = defaultdict(list)
    for exposure, rv, error in zip(run.exposures, run.rv.tolist(), run.rv_err.tolist(), strict=True):
        if math.isfinite(rv):
            measured[exposure.instrument].append((rv, error))
    kept, unused = sum(map(len, measured.values())), [order for order in run.orders if not order.used]
    if target := next((exposure.target for exposure in run.exposures if exposure.target), None):
        terminal.show_rows({"Target": target})
    terminal.show_rows({"Exposures kept": f"{kept} of {kept + len(run.rejected)} files"})
    terminal.show_reasons(((rejection.file, rejection.reason) for rejection in run.rejected), "rejected.csv")
    terminal.show_rows({"Orders used": f"{len(run.orders) - len(unused)} of {len(run.orders)}"})
    names = (f"{each.instrument} order {each.order}" + f" slice {each.slice}" * bool(each.slice) for each in unused)
    terminal.show_reasons(zip(names, (order.reason for order in unused), strict=True), "orders.csv")
    if terms := Counter(name for order in run.orders if order.used and order.model for name in order.model.terms):
        counts = (f"{name} in {count} order{'s' * (count > 1)}" for name, count in terms.most_common())
        terminal.show_rows({"Terms fitted": ", ".join(counts)})
    for name in sorted(measured):
        rvs, errors = zip(*measured[name], strict=True)
        unit = f"m/s ({name})" if len(measured) > 1 else "m/s"
        terminal.show_rows({"RV rms": f"{pstdev(rvs):.2f} {unit}", "Median error": f"{median(errors):.2f} {unit}"})
    if run.rotation:
        terminal.show_rows({"Rotation": run.rotation})
    for each in run.offsets:
        note = f"{each.instrument} - {each.reference}; left in the velocities"
        terminal.show_rows({"Offset": f"{each.offset:.2f} +/- {each.offset_err:.2f} m/s ({note})"})
    terminal.show_rows({"Results": out})
    terminal.show_verdict(run.notes, run.warnings, run.skipped, run.verdict)


def _conclude(result: "ssof_core.Run", out: Path, strict: bool) -> None:
    """Show the summary, and exit with the status that the run has earned."""
    show_summary(result, out)
    if lost := sum(order.lost for order in result.orders):
        terminal.fail(f"{lost} order(s) were lost; the same command fits them and completes the result")
    if not any(order.used for order in result.orders):
        terminal.fail(f"no order is usable, so there are no velocities; {out / 'orders.csv'} gives the reasons")
    terminal.stop_if_failed(result.checks, strict)


def _parse_transit(text: str) -> dict[str, float]:
    try:
        return dict(zip(("t0", "period", "duration"), map(float, text.split(",")), strict=True))
    except ValueError:
        raise InputError(f"--transit {text!r}: give T0,PERIOD,DURATION, as a full BJD_TDB and days") from None


def _parse_features(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,4})\s*,\s*(\d{1,4})\s*", text)
    if match is None:
        raise InputError(f"--features {text!r}: give the numbers of telluric and stellar features, such as 2,1")
    return int(match[1]), int(match[2])
