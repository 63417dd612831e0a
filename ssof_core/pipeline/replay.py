"""A stored run's models beside its spectra, which are read and prepared again. Nothing is fitted."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ssof_core.data.errors import MOST_SHOWN, InputError, OrderError
from ssof_core.data.exposure import ExposureInfo
from ssof_core.execute.progress import Progress, reported
from ssof_core.execute.reading import read_files
from ssof_core.execute.scratch import scratch_folder
from ssof_core.execute.spool import assemble
from ssof_core.execute.workers import Workers, worker_count
from ssof_core.joint.epochs import of_epochs
from ssof_core.joint.plans import Plan
from ssof_core.lsf.choice import fitted_lsf
from ssof_core.plugin.outputs import FittedOrders
from ssof_core.plugin.settings import check_readers
from ssof_core.prepare.steps import prepare
from ssof_core.read.memory import Spectra, find_spectra
from ssof_core.results.orders import FittedOrder, OrderFit, OrderModel, OrderResult
from ssof_core.results.record import Rejection
from ssof_core.results.run import Run
from ssof_core.select.observation import Observation, span_of
from ssof_core.select.order_numbers import renumber
from ssof_core.select.secular import secular_drift
from ssof_core.store.folder import is_output
from ssof_core.store.results import load_with_checksum

WORST_RMS_RATIO = 1.5  # The same spectra give the stored residuals again, so a rise by this much means other input.

logger = logging.getLogger("ssof_core")


def sound_orders(run: Run) -> list[tuple[OrderResult, OrderFit, OrderModel]]:
    """List the orders whose model can be trusted, whether or not their velocities are used."""
    found = [(order, order.fit, order.model) for order in run.orders if order.fit and order.model]
    if not (sound := [(order, fit, model) for order, fit, model in found if model.fault is None]):
        raise InputError("no order of the run has a sound model")
    return sound


@contextmanager
def replay(
    run: Run, paths: Spectra, work: Path | None, progress: Progress | None, only: OrderResult | None = None
) -> Iterator[FittedOrders]:
    """Evaluate each sound order's model on its spectra in turn, or `only` one's. The pixels wait under `work`."""
    orders = [each for each in sound_orders(run) if only is None or each[0] is only]
    drift = secular_drift(run.exposures, run.config.parallax, _reference(run))[0]
    config = run.config.replace(orders=orders_to_read(run, [order.order for order, _, _ in orders]), target=())
    check_readers(config)
    files = find_spectra(paths, skip=partial(is_output, None))
    with scratch_folder(work) as scratch:
        with Workers(min(worker_count(config.workers), len(files))) as workers:
            read, unread = read_files(files, config, scratch, workers, progress)
        observations = matched(run, read, unread)
        evaluated = ((each[0], _evaluated(run, *each, observations, drift)) for each in orders)
        yield reported(evaluated, "Evaluating orders", len(orders), progress)


def orders_to_read(run: Run, wanted: Sequence[int]) -> Sequence[int] | None:
    """Choose the orders to read again. If the run renumbered some files' orders, all of the run's are needed."""
    if not all(info.file in run.checksums for info in run.exposures):
        raise InputError("the run was not made from files, so its spectra cannot be read again")
    renumbered = any(each.check == "order-numbers" and each.status != "pass" for each in run.checks)
    return run.config.orders if renumbered else sorted(set(wanted))


def _reference(run: Run) -> Sequence[ExposureInfo]:
    """Find the exposures that the secular acceleration was counted from, which may be another run's."""
    if run.measured_against is None or all(info.secular_acceleration_removed for info in run.exposures):
        return run.first_exposures
    try:
        stored, checksum = load_with_checksum(run.measured_against)
    except InputError as error:
        raise InputError(f"the run that these spectra were measured against is needed too: {error}") from None
    if checksum != run.checksums[run.measured_against]:
        raise InputError(f"{run.measured_against} has changed since these spectra were measured against it")
    return stored.first_exposures


def matched(run: Run, read: Sequence[Observation], unread: Sequence[Rejection]) -> list[Observation]:
    """Find a run's exposures among those that were read, by their content, whatever they are now called."""
    by_checksum = {each.checksum: each for each in read}
    causes = {each.info.file: "has changed since the run" for each in read}
    causes |= {each.file: f"cannot be read ({each.reason})" for each in unread}
    if lacking := [info.file for info in run.exposures if run.checksums[info.file] not in by_checksum]:
        shown = "; ".join(f"{name} {causes.get(name, 'is missing')}" for name in lacking[:MOST_SHOWN])
        raise InputError(f"{len(lacking)} of the run's {len(run.exposures)} spectra are not among those given: {shown}")
    own = (by_checksum[run.checksums[info.file]] for info in run.exposures)
    # A reader's own kind of info may carry its LSF, which a stored one has lost.
    found = [each._replace(info=each.info.replace(**dict(info))) for each, info in zip(own, run.exposures, strict=True)]
    for instrument in {info.instrument for info in run.exposures}:  # as the run numbered their orders
        places = [n for n, info in enumerate(run.exposures) if info.instrument == instrument]
        for place, each in zip(places, renumber([found[n] for n in places])[0], strict=True):
            found[place] = each
    return found


def _evaluated(
    run: Run,
    order: OrderResult,
    fit: OrderFit,
    model: OrderModel,
    observations: Sequence[Observation],
    drift: np.ndarray,
) -> FittedOrder:
    from ssof_core.fit.evaluate import evaluate  # it loads JAX, which nothing else here needs
    from ssof_core.model.member import Member

    label, config = f"{order.instrument} order {order.order}", run.config_of(order)
    plan = Plan(order.instrument, order.order, order.slice, tuple(order.exposures), span_of(fit.wavelength[None]))
    try:
        whole, parts = assemble(plan, observations, drift), []
        chunk = np.zeros(len(model.rv), int) if fit.chunk is None else fit.chunk
        for rows in (chunk == each for each in np.unique(chunk)):  # prepared as they were for the fit
            series = prepare(whole.of_epochs(rows), config)
            if fit.pixel_range is not None:  # the continuum's polynomial is defined over it
                pixel = np.arange(series.flux.shape[1])
                series = series.masked((pixel < fit.pixel_range[0]) | (pixel > fit.pixel_range[1]))
            parts.append(evaluate(Member(series, fitted_lsf([order]), config), of_epochs(model, rows)))
    except OrderError as error:
        raise InputError(f"{label}: {error}") from None
    fitted = _joined(parts, model, np.argsort(np.argsort(chunk, kind="stable")))
    weighed = fitted.weight > 0
    rms = np.sqrt(np.average((fitted.series.flux - fitted.total)[weighed] ** 2, weights=fitted.weight[weighed]))
    if rms > WORST_RMS_RATIO * model.residual_rms:
        logger.warning(
            f"{label}: the model fits these spectra worse than in the run (rms {rms:.2g}, not "
            f"{model.residual_rms:.2g}); a blaze file may be missing, or a package may have changed"
        )
    return fitted


def _joined(parts: Sequence[FittedOrder], model: OrderModel, sequence: np.ndarray) -> FittedOrder:
    def arrays(owners: Sequence[object]) -> dict[str, Any]:
        names = [name for name, value in vars(owners[0]).items() if isinstance(value, np.ndarray)]
        return {name: np.concatenate([getattr(owner, name) for owner in owners])[sequence] for name in names}

    return FittedOrder(parts[0].series.replace(**arrays([part.series for part in parts])), model, **arrays(parts))
