"""Measures new exposures against a stored run, with its star and atmosphere fixed."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ssof_core.config.layers import override
from ssof_core.config.model import Config
from ssof_core.data.errors import InputError
from ssof_core.execute.spool import spooled_inputs
from ssof_core.execute.workers import Progress
from ssof_core.joint.plans import plan_orders
from ssof_core.joint.stored_run import StoredRun
from ssof_core.lsf.choice import choose_lsfs
from ssof_core.pipeline.outcome import check_inputs, gather
from ssof_core.pipeline.session import open_session
from ssof_core.read.files import PathLike
from ssof_core.results.findings import caution, rows_of
from ssof_core.results.record import Rejection
from ssof_core.results.run import Run
from ssof_core.select.observation import Observation
from ssof_core.select.secular import secular_drift
from ssof_core.select.selection import Selection, select
from ssof_core.select.targets import name_of, star_key


def measure(
    paths: PathLike | Iterable[PathLike],
    run: PathLike,
    *,
    out: PathLike | None = None,
    target: str | Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Run:
    """The velocities of one or more new exposures, on the zero point of the run stored in the folder `run`.

    Args:
        paths: The new spectra, as files, folders or globs.
        run: The folder of the stored run. Its settings apply, and it is not changed.
        target: Further names that its star goes by.
        workers, scheduler: As in `Config`.
        out, overwrite, progress: As for `run`.
    """
    stored = StoredRun(run)
    if out is not None and os.path.realpath(Path(out).expanduser()) == os.path.realpath(stored.folder):
        raise InputError(f"{out}: it holds the stored run; choose another folder for the new velocities")
    names = [*stored.star_names, *([target] if isinstance(target, str) else target)]
    config = override(stored.config, {"target": list(dict.fromkeys(names)), "workers": workers, "scheduler": scheduler})
    with open_session(config, out, overwrite, progress) as session:
        selection = _select(*session.read(paths), stored, config)
        plans = stored.match(plan_orders(selection.kept))
        cautions = map(caution, stored.cautions(selection.exposures))
        checks = rows_of("stored-run", cautions, "the stored run suits these files")
        checks += check_inputs(selection, config, stored.run.exposures)

        drift, warnings = secular_drift(selection.exposures, config.parallax, reference=stored.run.exposures)
        inputs = spooled_inputs(selection, drift, choose_lsfs(selection, session.lsf_files))
        orders = session.fit(plans, selection, inputs, stored)

        checksums = session.checksums | {stored.name: stored.checksum}
        result = gather(selection, orders, config, checksums, [*session.warnings, *warnings], checks, stored)
        if np.isnan(result.rv).all() and not any(order.lost for order in orders):
            example = next((f" (order {each.order}: {each.reason})" for each in result.orders if not each.used), "")
            if all(order.unprepared for order in orders):
                raise InputError(f"no order of the spectra could be prepared{example}")
            raise InputError(
                f"the spectra do not match the models of {stored.name}, and may be of another star{example}"
            )
        # Activity is judged over a whole campaign, so these velocities have no cleaned form.
        return session.save(result.replace(rv_clean=None, rv_clean_err=None))


def _select(observations: list[Observation], unread: list[Rejection], stored: StoredRun, config: Config) -> Selection:
    known = {info.instrument for info in stored.run.exposures}
    ours = [each for each in observations if each.info.instrument in known]
    what = f"{stored.name} is a run of {', '.join(sorted(known))}"
    if observations and not ours:
        raise InputError(
            f"{what}, and the spectra are of {', '.join(sorted({e.info.instrument for e in observations}))}"
        )
    unread += [
        Rejection(file=each.info.file, reason=f"it is of {each.info.instrument}, and {what}")
        for each in observations
        if each.info.instrument not in known
    ]

    found = sorted({each.info.target for each in ours if star_key(each.info.target)})
    present = [name for name in found if star_key(name) in map(star_key, config.target)]
    if found and config.target and not present:
        raise InputError(
            f"{stored.name} is a run of {name_of(stored.run.exposures) or config.target[0]}, and the spectra are of "
            f"{', '.join(found)}; if that is the same star, give its other name with --target"
        )
    selection = select(ours, unread, config.replace(target=present, orders=None), fewest=1)
    return selection._replace(configs=dict.fromkeys(selection.configs, config))
