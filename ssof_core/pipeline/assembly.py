"""Makes the members of tasks from spooled exposures."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.data.series import OrderSeries
from ssof_core.fit.inputs import OrderInput
from ssof_core.pipeline.eras import spectrograph
from ssof_core.pipeline.lsf_files import LsfFile
from ssof_core.pipeline.plans import Plan
from ssof_core.pipeline.reading import Observation
from ssof_core.pipeline.selection import Selection
from ssof_core.pipeline.spool import read_order
from ssof_core.plugin.parts import LineSpread
from ssof_core.plugin.registry import registry


def spooled_members(
    selection: Selection, drift: np.ndarray, lsfs: Mapping[str, LineSpread]
) -> Callable[[Plan], OrderInput]:
    """`drift` is the m/s to take out of each exposure."""
    return lambda plan: OrderInput(
        assemble(plan, selection.kept, drift), lsfs[plan.instrument], selection.configs[plan.instrument]
    )


def choose_lsfs(selection: Selection, files: Mapping[str, LsfFile]) -> dict[str, LineSpread]:
    """Each instrument's LSF: from its file, or else as the config names it, or else the nominal one."""
    lsfs: dict[str, LineSpread] = {}
    for instrument, config in selection.configs.items():
        own = [each for each in selection.kept if each.info.instrument == instrument]
        middle = own[len(own) // 2]
        info = middle.info.replace(instrument=spectrograph(middle.info))
        if info.instrument in files:
            lsfs[instrument] = files[info.instrument].lsf
        elif config.model.lsf is not None:
            lsfs[instrument] = registry().create("lsfs", config.model.lsf, config.options)
        else:
            nominal = registry().create("instruments", middle.reader, config.options).lsf(info)
            changes = config.options.get(nominal.name)
            lsfs[instrument] = nominal if changes is None else nominal.replace(**changes)
    return lsfs


def assemble(plan: Plan, observations: Sequence[Observation], drift: np.ndarray) -> OrderSeries:
    chosen = [observations[index] for index in plan.exposures]
    arrays = read_order([each.spool for each in chosen], (plan.order, plan.slice))
    z_drift = drift[list(plan.exposures)] / SPEED_OF_LIGHT
    arrays["z_bary"] = (arrays["z_bary"] - z_drift) / (1 + z_drift)  # (1 + z) / (1 + z_drift) − 1
    return OrderSeries(
        **arrays,
        bjd=np.array([each.info.bjd for each in chosen]),
        airmass=np.array([each.info.airmass for each in chosen], dtype=float),
        instrument=plan.instrument,
        order=plan.order,
        slice=plan.slice,
    )
