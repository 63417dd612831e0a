"""A run on time series that are already in memory, in place of files."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from ssof_core.config.model import Config
from ssof_core.data.errors import InputError
from ssof_core.data.series import OrderSeries
from ssof_core.execute.workers import Progress
from ssof_core.joint.inputs import OrderInput
from ssof_core.joint.one_star import OneStar
from ssof_core.joint.plans import Plan
from ssof_core.pipeline.outcome import gather
from ssof_core.pipeline.session import Session, carry_out, load_config
from ssof_core.plugin.parts import LineSpread
from ssof_core.plugin.registry import registry
from ssof_core.plugin.settings import resolve
from ssof_core.read.files import PathLike
from ssof_core.results.run import Run
from ssof_core.select.epochs import Matched, match_epochs
from ssof_core.select.observation import Observation, span_of
from ssof_core.select.secular import secular_drift
from ssof_core.select.selection import Selection

DEFAULTS_OF = "generic"  # so that arrays are fitted as the same arrays in files would be

Lsfs = LineSpread | Mapping[str, LineSpread]


def run_series(
    series: OrderSeries | Iterable[OrderSeries],
    lsf: Lsfs,
    config: Config | PathLike | None = None,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Measure the velocities of one star from one or many orders' time series.

    Epochs of an instrument's orders are one exposure if their `bjd` agree within a second. `lsf` serves all orders,
    or maps each instrument to its own. No exposure is screened out. The rest is as for `run`.
    """
    config = load_config(config)
    return carry_out(partial(_run, match_epochs(series, config.orders), lsf), config, out, overwrite, progress)


def _run(matched: Matched, lsf: Lsfs, session: Session) -> Run:
    series = {
        Plan(each.instrument, each.order, each.slice, epochs, span_of(each.wavelength)): each
        for each, epochs in matched.series
    }
    plans, sharing = list(series), OneStar(session.config.joint)
    instruments = sorted({plan.instrument for plan in plans})
    lsfs = _each_instruments(lsf, instruments)
    session.start_workers(len(plans))
    config = resolve(session.config, session.config.instrument or DEFAULTS_OF)
    if config.model.lsf is not None:
        lsfs = dict.fromkeys(instruments, registry().create("lsfs", config.model.lsf, config.options))
    lsfs |= {name: file.lsf for name, file in session.lsf_files.items()}
    cautions = [*secular_drift(matched.exposures, config.parallax)[1], *sharing.match(plans, matched.exposures)]
    kept = [Observation(info) for info in matched.exposures]
    selection = Selection(kept, dict.fromkeys(instruments, config), [], [])
    orders = session.fit(
        plans, selection, lambda plan: OrderInput(series[plan], lsfs[plan.instrument], config), sharing
    )
    return gather(selection, orders, config, session.checksums | sharing.checksums, [*session.warnings, *cautions])


def _each_instruments(lsf: Lsfs, instruments: Sequence[str]) -> dict[str, LineSpread]:
    lsfs = lsf if isinstance(lsf, Mapping) else dict.fromkeys(instruments, lsf)
    if lacking := [name for name in instruments if not isinstance(lsfs.get(name), LineSpread)]:
        raise InputError(f"no LSF is given for {', '.join(lacking)}; give one such as Gaussian(resolving_power=80_000)")
    return {name: lsfs[name] for name in instruments}
