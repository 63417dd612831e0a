"""One library for each instrument, with its atmosphere, LSF and detector, for stars that cannot learn those alone."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ssof_core.config.layers import override
from ssof_core.data.base import grouped
from ssof_core.data.errors import InputError
from ssof_core.data.series import FEWEST_EPOCHS
from ssof_core.execute.progress import Progress, quiet, under_way
from ssof_core.joint.given_tellurics import is_well_observed
from ssof_core.pipeline.tellurics import build_tellurics
from ssof_core.select.selection import ADVISED_EPOCHS
from ssof_core.select.targets import SUN, star_key
from ssof_core.store.library import load_tellurics
from ssof_core.surveys.catalogue import Entry, paths_of
from ssof_core.surveys.folder import SurveyFolder
from ssof_core.surveys.grouping import StarFiles
from ssof_core.surveys.settings import StarSettings

LIBRARY_EXPOSURES, STAR_EXPOSURES = 96, 32  # A library then takes about as long as the run of one well-observed star.


def instruments_in_need(star: StarFiles) -> list[str]:
    """Name the instruments on which a star has too few spectra, or too little motion, to learn the atmosphere."""
    return [name for name, own in _by_instrument(star).items() if len(own) >= FEWEST_EPOCHS and not _suffices(own)]


def make_libraries(
    stars: Sequence[StarFiles], settings: StarSettings, folder: SurveyFolder, renew: bool, progress: Progress | None
) -> tuple[dict[str, Path], list[str]]:
    """Build each library that some star needs, unless it is there. Gives the files by instrument, and warnings.

    A library is built again if `renew` is set, or once there are twice as many spectra to build it from.
    """
    config, libraries, warnings = settings.config, {}, []
    if not config.model.telluric or config.joint.transmission or config.joint.split_eras:
        return {}, []
    needed = {name for star in stars for name in instruments_in_need(star)}
    for instrument in sorted(needed - settings.libraries.keys()):
        chosen, path = _best_spectra(stars, instrument), folder.library(instrument)
        if not chosen:
            continue
        if renew or 2 * _size_of(path) <= len(chosen):
            names = list(dict.fromkeys(each.target for each in chosen if star_key(each.target)))
            own = override(settings.for_instruments({instrument}), {"target": names, "joint": {"stellar_model": None}})
            try:
                with under_way(f"Learning the atmosphere of {instrument}", progress):
                    build_tellurics(paths_of(chosen), own, out=path, overwrite=True, progress=quiet)
            except InputError as error:
                warnings.append(f"{instrument} has no telluric library, so each star learns its own: {error}")
                continue
        libraries[instrument] = path
    return libraries, warnings


def _size_of(path: Path) -> int:
    with suppress(InputError):
        library = load_tellurics(path)
        return len(library.exposures) + len(library.rejected)
    return 0


def _best_spectra(stars: Sequence[StarFiles], instrument: str) -> list[Entry]:
    """Choose the spectra for a library: of the brightest stars that suffice by themselves, each spread over time.

    Where none does, several stars together still do, since their lines differ and the atmosphere's do not.
    """
    series = [own for star in stars if len(own := _by_instrument(star).get(instrument, [])) >= FEWEST_EPOCHS]
    series = list(filter(_suffices, series)) or (series if len(series) > 1 else [])
    spread = [own[:: -(-len(own) // STAR_EXPOSURES)] for own in series]
    chosen: list[Entry] = []
    for own in sorted(spread, key=lambda own: -sum(each.snr**2 for each in own)):
        if len(chosen) + len(own) <= LIBRARY_EXPOSURES:
            chosen += own
    return chosen if len(chosen) >= ADVISED_EPOCHS else []


def _suffices(entries: Sequence[Entry]) -> bool:
    return is_well_observed([each.berv for each in entries])


def _by_instrument(star: StarFiles) -> dict[str, list[Entry]]:
    """Sort a star's spectra by instrument. The Sun has none, since it is seen by day and through another feed."""
    return grouped(star.entries if star_key(star.name) != SUN else (), lambda each: each.instrument)
