"""Builds a telluric library: one atmosphere, fitted to several stars of one instrument."""

import os
import platform
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import numpy as np

from ssof_core.data.config import Config
from ssof_core.data.errors import InputError
from ssof_core.data.library import LibraryOrder, TelluricLibrary
from ssof_core.data.results import OrderResult, Rejection
from ssof_core.fit.inputs import FEWEST_EPOCHS, OrderInput
from ssof_core.pipeline.assembly import choose_lsfs, spooled_members
from ssof_core.pipeline.checkpoints import Checkpoints
from ssof_core.pipeline.eras import spectrograph
from ssof_core.pipeline.files import PathLike
from ssof_core.pipeline.folder import claim
from ssof_core.pipeline.orders import count_lost
from ssof_core.pipeline.plans import Group, Plan, plan_orders
from ssof_core.pipeline.progress import Progress
from ssof_core.pipeline.reading import Observation
from ssof_core.pipeline.selection import Selection, select
from ssof_core.pipeline.session import Session
from ssof_core.pipeline.settings import load_config
from ssof_core.pipeline.targets import by_star, name_of, star_key
from ssof_core.pipeline.task import SHORT_RANGE, had_short_range, was_fitted_alone
from ssof_core.pipeline.versions import package_versions
from ssof_core.pipeline.workers import WorkerDied
from ssof_core.store.library import save_tellurics

ORDER_AND_SLICE = attrgetter("order", "slice")


class OneAtmosphere:
    """The sharing of a library. `stars` names the star of each exposure."""

    fewest_epochs = FEWEST_EPOCHS

    def __init__(self, stars: Sequence[str]) -> None:
        self._stars = stars

    def group(self, plans: Sequence[Plan]) -> list[Group]:
        return [tuple(same) for _, same in groupby(sorted(plans, key=ORDER_AND_SLICE), ORDER_AND_SLICE)]

    def complete(self, member: OrderInput, plan: Plan, group: Group) -> OrderInput:
        return member._replace(star=self._stars[plan.exposures[0]], air="shared")


def build_tellurics(
    paths: PathLike | Iterable[PathLike],
    config: Config | PathLike | None = None,
    *,
    out: PathLike,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> TelluricLibrary:
    """Fit one telluric model to the spectra of one or more stars from one instrument, and write it to the file `out`.

    Each star has its own stellar model. A build that was cut short carries on. The rest is as for `run`.
    """
    config, out = load_config(config).replace(indicators=()), Path(out).expanduser()
    if not config.model.telluric or config.joint.tellurics or config.joint.stellar_model:
        raise InputError("a library is built afresh; leave out model.telluric, joint.tellurics and joint.stellar_model")
    if out.is_dir():
        raise InputError(f"{out}: it is a folder; give the name of the library file")
    with claim(out.with_name(f"{out.name}.work"), overwrite) as folder:
        if os.path.lexists(out) and not overwrite:
            raise InputError(f"{out} exists already; choose another name or give --overwrite")
        with Session(config, folder, progress) as session:
            library = _build(paths, session)
        save_tellurics(library, out)
        Checkpoints(folder.work).clear()
    with suppress(OSError):  # `claim` leaves a folder that an earlier build made
        folder.path.rmdir()
    return library


def _build(paths: PathLike | Iterable[PathLike], session: Session) -> TelluricLibrary:
    selection, stars = _select_stars(*session.read(paths), session.config)
    instrument, *others = sorted({spectrograph(each.info) for each in selection.kept})
    if others:
        raise InputError(f"a library is of one instrument, and the files are of {', '.join([instrument, *others])}")
    plans = [
        plan
        for star in dict.fromkeys(stars)
        for plan in plan_orders(selection.kept, [index for index, name in enumerate(stars) if name == star])
    ]
    members = spooled_members(selection, np.zeros(len(stars)), choose_lsfs(selection, session.lsf_files))
    sharing = OneAtmosphere(stars)
    results = session.fit(plans, selection, members, sharing)
    if lost := count_lost(results):
        raise WorkerDied(f"{lost} fit(s) were lost to a dead worker or a lack of memory; the same command carries on")

    orders = [_library_order(group[0], results, stars) for group in sharing.group(plans)]
    if all(order.state == "failed" for order in orders):
        raise InputError(
            f"the atmosphere could be modelled in no order; in order {orders[0].order}, {orders[0].reason}"
        )
    return TelluricLibrary(
        instrument=instrument,
        orders=orders,
        exposures=[each.info for each in selection.kept],
        rejected=selection.rejected,
        warnings=list(dict.fromkeys([*session.warnings, *selection.warnings])),
        config=next(iter(selection.configs.values())),
        checksums=session.checksums,
        versions=package_versions() | {"python": platform.python_version()},
    )


def _select_stars(
    observations: list[Observation], unread: list[Rejection], config: Config
) -> tuple[Selection, list[str]]:
    """The exposures of all stars, each judged as for a run of its own, and the star of each exposure."""
    found = by_star([each.info for each in observations])
    wanted = [key for key in found if key and (not config.target or key in map(star_key, config.target))]
    if len(found) < 2 or not wanted:
        only = select(observations, unread, config)
        return only, [name_of([each.info for each in only.kept])] * len(only.kept)

    whole, stars = Selection([], {}, list(unread), []), []
    for key, indices in sorted(found.items()):
        own = [observations[index] for index in indices]
        name = name_of([each.info for each in own])
        try:
            if key not in wanted:
                raise InputError(f"it is of another target, {name}" if key else "it names no target")
            star = select(own, [], config.replace(target=()))
        except InputError as error:
            whole.rejected.extend(Rejection(file=each.info.file, reason=str(error).splitlines()[0]) for each in own)
            continue
        whole.kept.extend(star.kept)
        whole.configs.update(star.configs)
        whole.rejected.extend(star.rejected)
        whole.warnings.extend(f"{name}: {warning}" for warning in star.warnings)
        stars += [name] * len(star.kept)
    if not stars:
        raise InputError(f"no star can be used; {whole.rejected[-1].file}: {whole.rejected[-1].reason}")
    return whole, stars


def _library_order(plan: Plan, results: Sequence[OrderResult], stars: Sequence[str]) -> LibraryOrder:
    own = [each for each in results if ORDER_AND_SLICE(each) == ORDER_AND_SLICE(plan)]
    blank = LibraryOrder(order=plan.order, slice=plan.slice, span=plan.span, state="failed")
    sound = [(each, each.fit, each.model) for each in own if each.fit and each.model and not _objection(each)]
    if not sound:
        return blank.replace(reason=_objection(own[0]))
    # If the stars had to be fitted one by one, one of them speaks for all.
    result, fit, model = max(sound, key=lambda found: (found[2].telluric is not None, len(found[0].exposures)))
    givers = [result] if was_fitted_alone(fit) else [each for each in own if each.fit]
    names = sorted({stars[each.exposures[0]] for each in givers})
    if (air := model.telluric) is None:
        return blank.replace(state="clear", stars=names)
    air = air.replace(scores=air.scores[:0], score_err=air.score_err[:0])
    return blank.replace(state="modelled", stars=names, atmosphere=air)


def _objection(result: OrderResult) -> str:
    if result.fit is None or result.model is None:
        return result.reason
    return SHORT_RANGE if had_short_range(result.fit) else result.model.fault or ""
