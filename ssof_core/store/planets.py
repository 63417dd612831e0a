"""Files of orbits, periodograms, searches and priors."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from ssof_core.config.file import read_values
from ssof_core.data.errors import InputError, describe
from ssof_core.planets.limits import Limits
from ssof_core.planets.periodogram import Periodograms
from ssof_core.planets.priors import OrbitPriors
from ssof_core.planets.results import MASS_FIELDS, PLANET_FIELDS, OrbitFit, Samples
from ssof_core.planets.search import PlanetSearch, Signal
from ssof_core.read.files import PathLike
from ssof_core.read.tables.text import read_text
from ssof_core.results.run import Run
from ssof_core.results.tables import Date, Rows
from ssof_core.store.atomic import write_text
from ssof_core.store.json_files import read_json
from ssof_core.store.tables import write_csv
from ssof_core.store.velocities import velocities_to_compare

ORBIT_FILE = "orbit.json"
SEARCH_FILE = "search.json"
SEARCH_FILES = (SEARCH_FILE, "signals.csv", "samples.csv", "corner.png", "limits.csv", "limits.png")
SEARCH_PAGE = "search.html"
SHARES_FOUND = (0.5, 0.9)

Stored = TypeVar("Stored", OrbitFit, PlanetSearch)


def save_result(result: OrbitFit | Periodograms | PlanetSearch, path: Path) -> None:
    """Write all of a result as JSON or, if the name ends in .csv, its main table."""
    if path.suffix.lower() != ".csv":
        write_text(path, result.model_dump_json(indent=1) + "\n")
    elif isinstance(result, PlanetSearch):
        write_csv(path, [list(Signal.model_fields), *(list(dict(each).values()) for each in result.signals)])
    else:
        write_csv(path, _planet_rows(result) if isinstance(result, OrbitFit) else _power_rows(result))


def save_samples(samples: Samples, path: Path) -> None:
    dated = [name.startswith(("periastron_", "conjunction_")) for name in samples.draws]
    columns = (map(Date, each) if date else each for each, date in zip(samples.draws.values(), dated, strict=True))
    write_csv(path, [list(samples.draws), *zip(*columns, strict=True)])


def save_limits(limits: Limits, path: Path) -> None:
    columns = {"period_min": limits.edges[:-1], "period_max": limits.edges[1:]}
    for share in SHARES_FOUND:
        k, percent = limits.k(share), f"{100 * share:.0f}"
        columns |= {f"k_{percent}": k, f"minimum_mass_{percent}": limits.minimum_mass(limits.period, k)}
    columns["stellar_mass"] = np.full(len(limits.period), limits.stellar_mass)
    write_csv(path, [list(columns), *zip(*columns.values(), strict=True)])


def load_priors(source: PathLike | Mapping[str, Any] | None) -> OrbitPriors:
    """Read priors from a TOML file, or check a dict with such a file's content."""
    is_file = isinstance(source, str | os.PathLike)
    values = read_values(source, lambda *_: False) if isinstance(source, str | os.PathLike) else source or {}
    try:
        return OrbitPriors.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{source if is_file else 'priors'}: {describe(error)}") from None


def load_orbit(path: PathLike, run: Run | PathLike | None = None) -> OrbitFit:
    """Read an orbit that `ssof orbit` stored.

    Args:
        path: Its JSON file, or its run's folder.
        run: A run or its folder. An orbit that was fitted to other velocities than this run's raises `InputError`.
    """
    path, orbit = _load(path, ORBIT_FILE, OrbitFit, "orbit")
    if run is not None and not _is_of(run, orbit.table.column, orbit.table.rv, orbit.table.bjd):
        raise InputError(f"{path}: it was fitted to other velocities than this run's; repeat `ssof orbit --overwrite`")
    return orbit


def load_search(path: PathLike, run: Run | PathLike | None = None) -> PlanetSearch:
    """Read what `ssof search` stored.

    Args:
        path: Its folder, or the search.json in that.
        run: A run or its folder. A search of other velocities than this run's raises `InputError`.
    """
    path, search = _load(path, SEARCH_FILE, PlanetSearch, "search")
    if run is not None and not _is_of(run, search.orbit.table.column, search.given_rv):
        raise InputError(f"{path}: it is a search of other velocities than this run's")
    return search


def _load(given: PathLike, name: str, kind: type[Stored], noun: str) -> tuple[Path, Stored]:
    path = Path(given).expanduser()
    if path.is_dir():
        path /= name
    form, version = (kind.model_fields[key].default for key in ("format", "format_version"))
    return path, read_json(path, read_text(path), form, version, kind, f"an SSOF {noun} file")


def _is_of(run: Run | PathLike, column: str, rv: np.ndarray | None, bjd: np.ndarray | None = None) -> bool:
    """Say whether these are the velocities in a run's `column`, or their nightly means."""
    table = velocities_to_compare(run, column)
    return rv is not None and any(
        each.rv.shape == rv.shape
        and (bjd is None or np.allclose(each.bjd, bjd, rtol=0, atol=1e-6))
        and np.allclose(each.rv, rv, rtol=1e-9, atol=1e-6)  # Release 0.2 kept ten digits.
        for each in (table, table.nightly())
    )


def _planet_rows(orbit: OrbitFit) -> Rows:
    names = [*PLANET_FIELDS, *MASS_FIELDS[: 2 * bool(orbit.stellar_mass)]]
    header = [*(column for name in names for column in (name, f"{name}_err")), "false_alarm"]
    second = {}
    if binary := orbit.binary:
        second = {"semi_amplitude_b": binary.semi_amplitude, "semi_amplitude_b_err": binary.semi_amplitude_err}
        second |= {"mass_ratio": binary.mass_ratio, "mass_ratio_err": binary.mass_ratio_err}
    yield [*header, *second]
    for n, planet in enumerate(orbit.planets):
        row = dict(planet) | {"periastron": Date(planet.periastron), "conjunction": Date(planet.conjunction)}
        row |= second if binary and n == binary.orbit else {}
        yield [row.get(column) for column in (*header, *second)]


def _power_rows(result: Periodograms) -> Rows:
    yield "frequency", "period", "window", *(f"power_{name}" for name in result.series)
    powers = (each.power for each in result.series.values())
    yield from zip(result.frequency, 1 / result.frequency, result.window.power, *powers, strict=True)
