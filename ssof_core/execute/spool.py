"""Pixels wait on disk between reading, which goes by exposure, and fitting, which goes by order."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.exposure import Exposure
from ssof_core.data.series import OrderSeries
from ssof_core.data.spectra import PIXEL_ARRAYS
from ssof_core.data.stretches import line_up, stretch_length
from ssof_core.joint.inputs import OrderInput
from ssof_core.joint.plans import Plan
from ssof_core.plugin.parts import LineSpread
from ssof_core.select.observation import Observation, OrderKey, Span, span_of
from ssof_core.select.selection import Selection


def write_spool(exposure: Exposure, orders: Sequence[int] | None, path: Path) -> tuple[dict[OrderKey, Span], np.dtype]:
    """Put these orders, or all of them, on disk. Returns the span of each row that was written, and a row's type."""
    wanted = slice(None) if orders is None else np.isin(exposure.orders, orders)
    arrays = {"wavelength": exposure.wavelength[wanted], "z_bary": exposure.z_bary[wanted]}
    for name in PIXEL_ARRAYS:
        if name not in arrays and (array := getattr(exposure, name)) is not None:
            arrays[name] = _compact(array[wanted])
    records = np.empty(len(arrays["z_bary"]), [(name, array.dtype, array.shape[1:]) for name, array in arrays.items()])
    for name, array in arrays.items():
        records[name] = array
    path.write_bytes(records.view(np.uint8).data)  # NumPy's own writing does not say that a disk is full
    keys = zip(exposure.orders[wanted].tolist(), exposure.slices[wanted].tolist(), strict=True)
    return {
        key: span_of(row[None, : stretch_length(row, key[0]) if exposure.info.merged else None])
        for key, row in zip(keys, arrays["wavelength"], strict=True)
    }, records.dtype


def read_order(observations: Sequence[Observation], key: OrderKey) -> dict[str, np.ndarray]:
    """The arrays of one order, epoch first. Flags, sky and blaze are zero where an exposure has none."""
    names = {name for each in observations for name in each.arrays}
    shape = (len(observations), max(each.pixels for each in observations))
    arrays = {name: np.zeros(shape, bool if name == "flagged" else float) for name in names}
    z_bary = np.zeros(len(observations))
    for epoch, each in enumerate(observations):
        record = np.fromfile(each.spool, each.record_type, 1, offset=each.records[key] * each.record_type.itemsize)[0]
        z_bary[epoch] = record["z_bary"]
        for name in names.intersection(record.dtype.names):
            arrays[name][epoch, : each.pixels] = record[name]
    if observations[0].info.merged:
        rows = [{name: arrays[name][n, : each.pixels] for name in names} for n, each in enumerate(observations)]
        arrays = line_up(rows, key[0])
    return arrays | {"z_bary": z_bary}


def _compact(array: np.ndarray) -> np.ndarray:
    """In single precision, unless the flux's unit puts it out of that range."""
    if array.dtype != np.float64:
        return array
    try:
        with np.errstate(over="raise", under="raise"):
            return array.astype(np.float32)
    except FloatingPointError:
        return array


def spooled_inputs(
    selection: Selection, drift: np.ndarray, lsfs: Mapping[str, LineSpread]
) -> Callable[[Plan], OrderInput]:
    """`drift` is the m/s to take out of each exposure."""
    return lambda plan: OrderInput(
        assemble(plan, selection.kept, drift), lsfs[plan.instrument], selection.configs[plan.instrument]
    )


def assemble(plan: Plan, observations: Sequence[Observation], drift: np.ndarray) -> OrderSeries:
    chosen = [observations[index] for index in plan.exposures]
    arrays = read_order(chosen, (plan.order, plan.slice))
    z_drift = drift[list(plan.exposures)] / SPEED_OF_LIGHT
    arrays["z_bary"] = (arrays["z_bary"] - z_drift) / (1 + z_drift)  # (1 + z) / (1 + z_drift) − 1
    return OrderSeries(
        **arrays,
        bjd=np.array([each.info.bjd for each in chosen]),
        airmass=np.array([each.info.airmass for each in chosen], dtype=float),
        instrument=plan.instrument,
        order=plan.order,
        slice=plan.slice,
        resampled=any(each.info.resampled for each in chosen),
        merged=chosen[0].info.merged,
        variance_estimated=any(each.info.variance_estimated for each in chosen),
    )
