"""Runs every installed check. One that crashes costs only itself."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ssof_core.data.errors import reason_for
from ssof_core.data.exposure import ExposureInfo
from ssof_core.plugin.checks import applies, apply_check
from ssof_core.plugin.registry import registry
from ssof_core.results.findings import Finding, as_warnings, caution
from ssof_core.results.run import Run


def audit(subject: Sequence[ExposureInfo] | Run, options: Mapping[str, Mapping[str, Any]]) -> list[Finding]:
    """The findings about a finished run, or about exposures that are yet to be fitted."""
    found = []
    for name, entry in registry().entries("checks").items():
        if applies(entry.value, subject):
            try:
                with np.errstate(all="ignore"):
                    found += apply_check(registry().create("checks", name, options), subject)
            except (Exception, SystemExit) as error:
                text = f"the check {name} of {entry.package} could not be made ({reason_for(error)})"
                found.append(caution(text).replace(check=name))
    return [each.replace(stage="fit" if isinstance(subject, Run) else "input") for each in found]


def audited(run: Run) -> Run:
    """The run with the findings about its fits, in place of any that it had, and with their warnings."""
    found = audit(run, run.config.options)
    return run.replace(
        checks=[*(each for each in run.checks if each.stage == "input"), *found],
        warnings=list(dict.fromkeys([*run.warnings, *as_warnings(found)])),
        combination_warnings=[*run.combination_warnings, *as_warnings(found)],
    )
