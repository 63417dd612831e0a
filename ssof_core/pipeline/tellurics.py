"""Builds a telluric library: one atmosphere, fitted to several stars of one instrument."""

import platform
from contextlib import suppress
from pathlib import Path

import numpy as np

from ssof_core.analysis.checks.audit import audit
from ssof_core.data.base import grouped
from ssof_core.data.errors import InputError
from ssof_core.execute.progress import Progress
from ssof_core.execute.spool import spooled_inputs
from ssof_core.joint.one_atmosphere import OneAtmosphere, library_order
from ssof_core.joint.plans import plan_orders
from ssof_core.lsf.choice import choose_lsfs
from ssof_core.pipeline.session import Session, Settings, load_config, open_session
from ssof_core.plugin.registry import package_versions
from ssof_core.read.files import PathLike
from ssof_core.read.memory import Spectra
from ssof_core.results.findings import as_warnings
from ssof_core.results.library import TelluricLibrary
from ssof_core.select.observation import spectrograph
from ssof_core.select.selection import select_stars
from ssof_core.store.library import LIBRARY
from ssof_core.store.private_paths import without_folders
from ssof_core.store.targets import check_target


def build_tellurics(
    paths: Spectra,
    config: Settings | None = None,
    *,
    out: PathLike,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> TelluricLibrary:
    """Fit one telluric model to the spectra of one or more stars from one instrument, and write it to the file `out`.

    Each star has its own stellar model (paper, §5.2.1). A build that was cut short carries on.

    Args:
        out: The library's file.
        paths, config, overwrite, progress: As for `run`.
    """
    config, out = load_config(config).replace(indicators=()), Path(out).expanduser()
    if not config.model.telluric or config.joint.tellurics or config.joint.transmission or config.joint.stellar_model:
        raise InputError(
            "a library is built afresh; leave out model.telluric, joint.tellurics, "
            "joint.transmission and joint.stellar_model"
        )
    check_target(out, overwrite)
    with open_session(config, out.with_name(f"{out.name}.work"), overwrite, progress) as session:
        library = _build(paths, session)
        session.resources.close()
        LIBRARY.write(out, without_folders(library))
        if session.folder is not None:
            session.folder.finish()
    with suppress(OSError):  # The folder that an interrupted build made is still there.
        out.with_name(f"{out.name}.work").rmdir()
    return library


def _build(paths: Spectra, session: Session) -> TelluricLibrary:
    selection, stars = select_stars(*session.read(paths), session.config)
    instrument, *others = sorted({spectrograph(each.info) for each in selection.kept})
    if others:
        raise InputError(f"a library is of one instrument, and the files are of {', '.join([instrument, *others])}")
    of_stars = grouped(range(len(stars)), stars.__getitem__).values()
    plans = [plan for own in of_stars for plan in plan_orders(selection.kept, own)]
    inputs = spooled_inputs(selection, np.zeros(len(stars)), choose_lsfs(selection, session.lsf_files))
    sharing = OneAtmosphere(stars)
    results = session.fit(plans, selection, inputs, sharing)
    if lost := [order for order in results if order.lost]:
        example = f"order {lost[0].order} was {lost[0].reason}"
        raise OSError(f"{len(lost)} fit(s) were lost, and the same command carries on; {example}")
    orders = [library_order(group[0], results, stars) for group in sharing.group(plans)]
    if all(order.state == "failed" for order in orders):
        raise InputError(
            f"the atmosphere could be modelled in no order; in order {orders[0].order}, {orders[0].reason}"
        )
    found = [each for own in of_stars for each in audit([selection.exposures[n] for n in own], session.config.options)]
    warnings = [*session.warnings, *selection.warnings, *as_warnings([*selection.findings, *found])]
    return TelluricLibrary(
        instrument=instrument,
        orders=orders,
        exposures=selection.exposures,
        rejected=selection.rejected,
        warnings=list(dict.fromkeys(warnings)),
        config=next(iter(selection.configs.values())),
        checksums=session.checksums,
        versions=package_versions() | {"python": platform.python_version()},
    )
