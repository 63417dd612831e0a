"""What a paper needs: tables of the velocities and the orbits, and a paragraph of methods with its references."""

import io
import re
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ssof_core.data.display import with_errors
from ssof_core.data.errors import InputError
from ssof_core.data.velocities import VelocityTable
from ssof_core.export.methods import escaped, methods
from ssof_core.planets.priors import parameter_name
from ssof_core.planets.results import OrbitFit
from ssof_core.planets.search import PlanetSearch
from ssof_core.report.columns import zero_points_of
from ssof_core.results.run import Run
from ssof_core.results.tables import UNITS
from ssof_core.results.verdict import warn_of
from ssof_core.store.atomic import write_text
from ssof_core.store.planets import ORBIT_FILE, SEARCH_FILE, load_orbit, load_search
from ssof_core.store.results import load
from ssof_core.store.targets import check_target
from ssof_core.store.velocities import load_velocities, run_folder

PAPER_FILES = ("velocities.mrt", "velocities.tex", "orbit.tex", "methods.tex", "references.bib")
ORBIT_ROWS = {
    "period": ("$P$ (d)", 1.0),
    "semi_amplitude": (r"$K$ (m\,s$^{-1}$)", 1.0),
    "eccentricity": ("$e$", 1.0),
    "omega": (r"$\omega_\star$ (deg)", 180 / np.pi),
    "periastron": (r"$T_\mathrm{p}$ (BJD)", 1.0),
    "conjunction": (r"$T_\mathrm{c}$ (BJD)", 1.0),
    "minimum_mass": (r"$m \sin i$ ($M_\oplus$)", 1.0),
    "semi_major_axis": ("$a$ (au)", 1.0),
}
NOISE_UNITS = {
    r"slope": r"m\,s$^{-1}$\,yr$^{-1}$",
    r"curvature": r"m\,s$^{-1}$\,yr$^{-2}$",
    r"step .*|night_noise.*|own_activity": r"m\,s$^{-1}$",
    r"rotation_period|length": "d",
    r"lifetime": "rotations",
}


def write_paper(sources: Any, folder: str | PathLike[str], *, overwrite: bool = False) -> list[Path]:
    """Write tables and a paragraph of methods for a paper, and give the files' paths.

    Args:
        sources: One or a list of: runs, their folders or tables of velocities; and at most one `OrbitFit` or
            `PlanetSearch`, or the file or folder that holds it. A run's folder brings its orbit.json, if it is alone.
        folder: Where to write.
        overwrite: Whether to replace files that are there.
    """
    sources, folder = list(sources) if isinstance(sources, list | tuple) else [sources], Path(folder).expanduser()
    for name in PAPER_FILES:
        check_target(folder / name, overwrite, [Path(each) for each in sources if isinstance(each, str | PathLike)])
    opened = [_opened(each) for each in sources]
    results = [each for each in opened if isinstance(each, OrbitFit | PlanetSearch)]
    inputs = [each for each in opened if not isinstance(each, OrbitFit | PlanetSearch)]
    if len(results) > 1 or not opened:
        raise InputError("give runs or tables, and at most one orbit or search")
    runs = [each for each in inputs if isinstance(each, Run)]
    if runs and len(sources) == 1 and not isinstance(sources[0], Run):
        stored = (run_folder(Path(sources[0])) or folder) / ORBIT_FILE
        results = [load_orbit(stored, runs[0])] if stored.exists() else []
    search = next((each for each in results if isinstance(each, PlanetSearch)), None)
    orbit = search.orbit if search else next((each for each in results if isinstance(each, OrbitFit)), None)
    table = load_velocities(inputs) if inputs or not orbit else orbit.table
    if not inputs:  # The verdict on a run that is given has just been repeated.
        warn_of(table.verdicts)

    text = methods(runs, orbit, search, version("ssof-rv"))
    cited = {key for keys in re.findall(r"\\citep\{(.*?)\}", text) for key in keys.split(",")}
    entries = files(__package__).joinpath("references.bib").read_text("utf-8").split("\n\n")
    references = "\n\n".join(each.strip() for each in entries if re.split("[{,]", each)[1] in cited) + "\n"
    contents = (
        _machine_readable(table, bool(runs)),
        _velocities_tex(table),
        _orbit_tex(orbit) if orbit else None,
        text,
        references,
    )
    for name, content in zip(PAPER_FILES, contents, strict=True):
        if content is None:
            (folder / name).unlink(missing_ok=True)
        else:
            write_text(folder / name, content)
    return [folder / name for name, content in zip(PAPER_FILES, contents, strict=True) if content is not None]


def _opened(source: Any) -> Any:
    if not isinstance(source, str | PathLike):
        return source
    path = Path(source).expanduser()
    if path.name == SEARCH_FILE or ((path / SEARCH_FILE).exists() and not (path / "results.h5").exists()):
        return load_search(path)
    return load_orbit(path) if path.suffix.lower() == ".json" else load(path) if run_folder(path) else path


def _machine_readable(table: VelocityTable, is_ours: bool) -> str:
    """Write the journals' machine-readable table. Only a run's indicators have known units."""
    from astropy.table import MaskedColumn, Table  # slow to import

    labels = [re.sub(r"[^!-~]", "_", each or "-") for each in zero_points_of(table)]
    columns = [
        MaskedColumn(table.bjd, "BJD", unit="d", description="Barycentric Julian date", format=".6f"),
        MaskedColumn(table.rv, "RV", unit="m/s", description="Radial velocity", format=".3f"),
        MaskedColumn(table.rv_err, "e_RV", unit="m/s", description="Error of RV, without jitter", format=".3f"),
        MaskedColumn(labels, "Inst", description="Instrument and era"),
    ]
    for name, each in table.indicators.items():
        label, unit = re.sub(r"[^!-~]", "_", name), UNITS.get(name) if is_ours else None
        for prefix, values in ("", each.value), ("e_", each.error):
            if values is not None:
                about = f"Error of {label}" if prefix else label
                decimals = int(np.clip(4 - np.log10(np.nanstd(each.value) or 1), 0, 12))
                options = {"unit": unit, "description": about, "format": f".{decimals}f", "mask": ~np.isfinite(values)}
                columns.append(MaskedColumn(np.nan_to_num(values, posinf=0, neginf=0), prefix + label, **options))
    Table(columns).write(text := io.StringIO(), format="ascii.mrt")
    return text.getvalue()


def _velocities_tex(table: VelocityTable) -> str:
    speed, columns = r"(m\,s$^{-1}$)", zip(table.bjd, table.rv, table.rv_err, zero_points_of(table), strict=True)
    rows = [[f"{bjd:.6f}", f"${rv:.2f}$", f"{error:.2f}", escaped(label or "-")] for bjd, rv, error, label in columns]
    head = ["BJD", f"RV {speed}", f"Error {speed}", "Instrument"]
    return "% It needs \\usepackage{longtable}.\n" + _tabular("longtable", "rrrl", head, rows)


def _orbit_tex(orbit: OrbitFit) -> str:
    count, intervals = len(orbit.planets), orbit.samples.intervals if orbit.samples else {}
    rows = []
    for name, (label, factor) in list(ORBIT_ROWS.items())[: (8 if orbit.stellar_mass else 6) * bool(count)]:
        rows.append([label, *(_figure(*each, factor) for each in orbit.figures(name))])
    if any(limits := [intervals.get(f"eccentricity_{n + 1}") for n in range(count)]):
        rows.insert(3, [r"$e$, 95\% limit", *(f"$<{each.upper_limit:.2f}$" if each else "" for each in limits)])
    for name, label, value, error in _other_parameters(orbit):
        below = above = error
        if each := intervals.get(name):
            value, below, above = each.median, each.median - each.low, each.high - each.median
        figure = _figure(value, below, above)
        rows.append([label, rf"\multicolumn{{{max(count, 1)}}}{{c}}{{{figure}}}"])
    head = ["Parameter", *([f"Orbit {n + 1}" for n in range(count)] or ["Value"])]
    return _tabular("tabular", "l" + "c" * max(count, 1), head, rows)


def _other_parameters(orbit: OrbitFit) -> Iterator[tuple[str, str, float, float | None]]:
    """Give the name, the label, the value and the error of all that belongs to no one planet."""
    speed, points = r" (m\,s$^{-1}$)", [each for each in orbit.zero_points if each.series == orbit.table.column]
    named = {("offset", each.instrument, each.era): (each.offset, each.offset_err) for each in points}
    named |= {("jitter", each.instrument, ""): (each.jitter, each.jitter_err) for each in points}
    for words, figure in named.items():
        yield parameter_name(*words), escaped(" ".join(words).strip()) + speed, *figure
    for name, each in (orbit.terms | orbit.noise).items():
        if not name.startswith("jitter"):
            unit = next((f" ({unit})" for form, unit in NOISE_UNITS.items() if re.fullmatch(form, name)), "")
            unit = speed if name.startswith(f"{orbit.table.column}_") else unit
            yield name, escaped(name.replace("_", " ")) + unit, each.value, each.error
    if binary := orbit.binary:
        yield "", "$K_2$" + speed, binary.semi_amplitude, binary.semi_amplitude_err
        yield "", "$M_2/M_1$", binary.mass_ratio, binary.mass_ratio_err


def _figure(value: float, below: float | None, above: float | None, factor: float = 1) -> str:
    if not below:
        return f"${value * factor:.11g}$"
    middle, low, high = with_errors(value, below, above, factor)
    return rf"${middle} \pm {low}$" if low == high else f"${middle}_{{-{low}}}^{{+{high}}}$"


def _tabular(kind: str, columns: str, head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    heading, *lines = (" & ".join(row) + r" \\" for row in (head, *rows))
    return "\n".join(
        [rf"\begin{{{kind}}}{{{columns}}}", r"\hline", heading, r"\hline", *lines, r"\hline", rf"\end{{{kind}}}", ""]
    )
