"""The kind of part that writes a run in another program's format."""

from abc import abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import ClassVar

from ssof_core.data.fitted import FittedOrder
from ssof_core.data.results import OrderResult, Run
from ssof_core.plugin.parts import Part

FittedOrders = Iterable[tuple[OrderResult, FittedOrder]]


class Exporter(Part):
    """One format of `ssof export`."""

    writes_folder: ClassVar[bool] = False
    """Whether it fills a folder with files, rather than writing one file."""
    needs_spectra: ClassVar[bool] = False
    """Whether it needs the pixels, and so the user must give the spectra again."""

    @abstractmethod
    def write(self, run: Run, path: Path, spectra: FittedOrders) -> None:
        """Write the file `path`, or fill the empty folder `path`. SSOF moves the result into place.

        If `needs_spectra`, `spectra` yields each order that has a sound model, once, made only when it is asked for.
        Raise `InputError` if the run lacks what the format needs.
        """
