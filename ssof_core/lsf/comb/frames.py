"""From the paths of comb frames to a measured LSF, its file and its plot."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ssof_core.config.model import Config
from ssof_core.data.errors import InputError, reason_for
from ssof_core.data.exposure import CombFrame
from ssof_core.data.velocities import night_numbers
from ssof_core.lsf.comb.lines import FEWEST_LINES, CombLines, find_lines, pool
from ssof_core.lsf.comb.profile import fit_gaussian, fit_top_hat
from ssof_core.lsf.measured import MeasuredLsf, OrderLsf, write_lsf
from ssof_core.plugin.readers import choose_readers, make_reader
from ssof_core.read.files import PathLike, find_files
from ssof_core.read.source import Source
from ssof_core.store.targets import check_target

POSITIONS = np.linspace(-1, 1, 33)
LEAST_COVER = 0.5  # If less than this share of an order is lit, a neighbouring order's LSF is the better guess.
COVER_BINS = 16


class _Frame(NamedTuple):
    name: str
    checksum: str
    instrument: str
    fibre: str
    jd: float
    orders: list[int]
    lines: list[tuple[int, CombLines]]


def fit_lsf(
    paths: PathLike | Iterable[PathLike], *, out: PathLike | None = None, by_date: bool = False, overwrite: bool = False
) -> MeasuredLsf:
    """Measure an instrument's line-spread function from laser-comb frames (paper, appendix A).

    Args:
        paths: One or many files, folders or globs.
        out: A file for the LSF. A diagnostic plot is written beside it.
        by_date: Whether to fit the frames of different nights apart, rather than all together.
        overwrite: Whether to replace those two files if they exist.

    Raises:
        InputError: For bad input.
    """
    outputs = [] if out is None else _outputs(Path(out).expanduser(), overwrite)
    files = find_files(paths, skip=lambda file: file.resolve() in [each.resolve() for each in outputs])
    frames = [_read(name, path) for name, path in files.items()]
    _require_one_fibre(frames)
    with threadpool_limits(1):
        groups = _grouped(frames, by_date)
        fitted = {key: measure_order(pool(rows), *key) for key, rows in groups.items()}
    measured = {key: each for key, each in fitted.items() if each is not None}
    if not measured:
        raise InputError(f"{', '.join(files)}: in no order does the comb give lines that fit over half of its length")
    lsf = MeasuredLsf(
        instrument=frames[0].instrument,
        fibre=frames[0].fibre,
        frames={frame.name: frame.checksum for frame in frames},
        measurements=tuple(measured.values()),
        borrowed={},
    )
    lenders = {order: lsf.nearest(order).order for order in sorted({n for frame in frames for n in frame.orders})}
    lsf = lsf.replace(borrowed={order: lender for order, lender in lenders.items() if lender != order})
    if outputs:
        from ssof_core.lsf.comb.plot import plot_lsf

        order, jd = list(measured)[len(measured) // 2]
        write_lsf(lsf, outputs[0])
        plot_lsf(lsf, order, pool(groups[order, jd]), outputs[1])
    return lsf


def plot_path(out: Path) -> Path:
    return out.with_suffix(".png")


def _outputs(out: Path, overwrite: bool) -> list[Path]:
    check_target(out, overwrite)
    if out.suffix.lower() == ".png":
        raise InputError(f"{out}: give the name of the LSF file, such as lsf.json; the plot is written beside it")
    check_target(plot_path(out), overwrite)
    return [out, plot_path(out)]


def _read(name: str, path: Path) -> _Frame:
    try:
        if not path.is_file():
            raise InputError("it is a broken link or not a regular file")
        with Source(path) as source:
            frame = make_reader(choose_readers(source, Config())[0], Config()).read_comb(source)
            checksum = source.checksum
    except Exception as error:
        raise InputError(f"{path}: {reason_for(error).removeprefix(f'{path}: ')}") from None
    lines = lines_of(frame)
    if not lines:
        raise InputError(f"{path}: there is no comb in it: no order of the {frame.fibre} fibre has evenly spaced lines")
    return _Frame(name, checksum, frame.instrument, frame.fibre, frame.jd, frame.orders.tolist(), lines)


def _require_one_fibre(frames: list[_Frame]) -> None:
    kinds = {f"{frame.instrument}, {frame.fibre} fibre": frame.name for frame in frames}
    if len(kinds) > 1:
        examples = "; ".join(f"{name} is {kind}" for kind, name in kinds.items())
        raise InputError(f"an LSF is of one instrument and one fibre, but {examples}")


def _grouped(frames: list[_Frame], by_date: bool) -> dict[tuple[int, float], list[CombLines]]:
    """Group the lines to fit together, by order and mean date."""
    jd = np.array([frame.jd for frame in frames])
    nights = night_numbers(jd) if by_date else np.zeros(len(frames))
    groups = defaultdict(list)
    for frame, night in zip(frames, nights, strict=True):
        for order, lines in frame.lines:
            groups[order, float(jd[nights == night].mean())].append(lines)
    return dict(sorted(groups.items()))


def lines_of(frame: CombFrame) -> list[tuple[int, CombLines]]:
    """Find the order and the lines of each row that shows a comb."""
    found = zip(frame.orders.tolist(), map(find_lines, frame.wavelength, frame.flux, frame.variance), strict=True)
    return [(order, lines) for order, lines in found if lines is not None]


def measure_order(lines: CombLines, order: int, jd: float) -> OrderLsf | None:
    """Fit one order's LSF. It is None if the lines cover too little of the order or cannot be fitted."""
    if np.mean(np.histogram(lines.position, COVER_BINS, (-1, 1))[0] > 0) < LEAST_COVER:
        return None
    shape = fit_top_hat(lines)
    if not shape.converged or shape.kept.sum() < FEWEST_LINES:
        return None
    sigma, half_width = shape.widths(POSITIONS)
    return OrderLsf(
        order=order,
        jd=jd,
        sigma=tuple(sigma.round(3)),
        half_width=tuple(half_width.round(3)),
        span=shape.span,
        lines=int(shape.kept.sum()),
        reduced_chi2=shape.reduced_chi2(lines),
        gaussian_reduced_chi2=fit_gaussian(lines, shape.kept).reduced_chi2(lines),
    )
