"""A whole run, from paths to stored velocities."""

from collections.abc import Iterable
from functools import partial

from ssof_core.config.model import Config
from ssof_core.execute.spool import spooled_members
from ssof_core.execute.workers import Progress
from ssof_core.joint.one_star import OneStar
from ssof_core.joint.plans import plan_orders
from ssof_core.lsf.choice import choose_lsfs
from ssof_core.pipeline.outcome import gather
from ssof_core.pipeline.session import Session, carry_out, load_config
from ssof_core.plugin.settings import resolve
from ssof_core.read.files import PathLike
from ssof_core.results.run import Run
from ssof_core.select.secular import secular_drift
from ssof_core.select.selection import select


def run(
    paths: PathLike | Iterable[PathLike],
    config: Config | PathLike | None = None,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Measure the velocities of one star from its spectra.

    `paths` is one or many files, folders or globs, and `config` a `Config` or the path of a TOML file. The results
    are stored in the folder `out`, if it is given; one that holds a result is refused unless `overwrite` is set.
    A run that was cut short carries on from the orders that it had stored there.
    `progress` is called with the name of a stage, how much of it is done, and its size. Bad input raises
    `InputError`. An order that fails does not: it is in `Run.orders` with its reason.
    """
    return carry_out(partial(_run, paths), load_config(config), out, overwrite, progress)


def _run(paths: PathLike | Iterable[PathLike], session: Session) -> Run:
    config, sharing = session.config, OneStar(session.config.joint)
    selection = select(*session.read(paths), config)
    first, *others = selection.configs.values()
    # No one instrument's defaults speak for a run of several.
    overall = first if all(other == first for other in others) else resolve(config)

    exposures, plans = [each.info for each in selection.kept], plan_orders(selection.kept)
    drift, cautions = secular_drift(exposures, overall.parallax)
    cautions += sharing.match(plans, exposures)
    members = spooled_members(selection, drift, choose_lsfs(selection, session.lsf_files))
    orders = session.fit(plans, selection, members, sharing)
    return gather(selection, orders, overall, session.checksums | sharing.checksums, [*session.warnings, *cautions])
