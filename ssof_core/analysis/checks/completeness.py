"""Checks of what the fits lost or could not do."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from ssof_core.plugin.checks import Check
from ssof_core.results.findings import Finding, caution, failure, named
from ssof_core.results.run import Run


class Completeness(Check):
    """Every exposure that went into the fits has a velocity."""

    name = "completeness"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        if lost := [order for order in run.orders if order.lost]:
            yield caution(f"the velocities lack {len(lost)} order(s); order {lost[0].order} was {lost[0].reason}")
        if not np.isfinite(run.rv).any():
            yield failure(f"there are no velocities: {_stage_that_lost_them(run)}")
        elif missing := [each for each in run.rejected if each.stage == "fit"]:
            alike = [each.file for each in missing if each.reason == missing[0].reason]
            others = f"; rejected.csv has {len(missing) - len(alike)} more" if len(missing) > len(alike) else ""
            yield caution(f"{named(alike)}: {missing[0].reason}{others}")


def _stage_that_lost_them(run: Run) -> str:
    stages: dict[str, list[str]] = defaultdict(list)
    for order in run.orders:
        if order.lost:
            stage = "the machine"
        elif order.model is None:
            stage = "preprocessing" if order.reason.startswith("step ") else "the fit"
        else:
            stage = "the fit" if order.model.fault else "the combination"
        stages[stage].append(order.reason)
    return "; ".join(
        f"{stage} lost {len(reasons)} order(s) ({Counter(reasons).most_common(1)[0][0] or 'no exposure was measured'})"
        for stage, reasons in stages.items()
    )


class Fits(Check):
    """Each order had the data to be fitted in full."""

    name = "order-fits"

    def after_fit(self, run: Run) -> Iterator[Finding]:
        givers: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        for order in run.orders:
            for warning in order.fit.warnings if order.fit else ():
                givers[order.instrument, warning][str(order.order)] = None
        for (instrument, text), numbers in givers.items():
            yield caution(f"{instrument} order {', '.join(numbers)}: {text}")
