"""The LSF files of a run, and the instruments that they apply to."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ssof_core.calibrate.measured import MeasuredLsf, read_lsf
from ssof_core.data.errors import InputError
from ssof_core.data.results import OrderResult
from ssof_core.pipeline.files import as_text
from ssof_core.plugin.source import Source


class LsfFile(NamedTuple):
    name: str
    checksum: str
    lsf: MeasuredLsf


def read_lsf_files(paths: Sequence[str]) -> dict[str, LsfFile]:
    """Each file by its instrument."""
    files: dict[str, LsfFile] = {}
    for path in paths:
        with Source(Path(path).expanduser()) as source:
            file = LsfFile(as_text(path), source.checksum, read_lsf(source))
        first = files.setdefault(file.lsf.instrument, file)
        if first.checksum != file.checksum:
            raise InputError(f"{first.name} and {file.name} are both LSFs of {file.lsf.instrument}; give only one")
    return files


def require_instruments(files: Mapping[str, LsfFile], instruments: Collection[str]) -> None:
    for instrument, file in files.items():
        if instrument not in instruments:
            raise InputError(
                f"{file.name}: it is an LSF of {instrument}, and the spectra are of {', '.join(instruments)}"
            )


def borrowing_warnings(files: Mapping[str, LsfFile], orders: Sequence[OrderResult]) -> Iterator[str]:
    for instrument, file in files.items():
        fitted = sorted({each.order for each in orders if each.instrument == instrument})
        lenders = {order: file.lsf.nearest(order).order for order in fitted}
        if loans := [f"{order} from {lender}" for order, lender in lenders.items() if lender != order]:
            yield f"{file.name}: {instrument} orders with no comb borrow their LSF: {', '.join(loans)}"
