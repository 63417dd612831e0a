"""Cross-validation over nights: a feature stays only if it helps to predict spectra that it was not fitted to."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, FiniteFloat, NonNegativeInt

from ssof_core import Fitter, Search, Trial

DAYTIME = 0.3  # days without an exposure that end a night


class HeldOut(Search):
    """Add templates and features while they lower the χ² of held-out epochs."""

    name: ClassVar[str] = "held-out"
    folds: Annotated[int, Field(ge=2)] = 3
    score_cost: Annotated[FiniteFloat, Field(ge=0)] = 4.0
    """The χ² per epoch that a new vector must gain. A held-out epoch still fits its own score, which gains 1."""
    least_promise: Annotated[FiniteFloat, Field(ge=0)] = 1.0
    """A vector is not tried if its forecast gain in χ² per parameter is below this, which is what noise gives."""
    max_telluric: NonNegativeInt = 5
    max_stellar: NonNegativeInt = 5

    def rank(self, fitter: Fitter) -> list[Trial]:
        folds = deal(fitter.bjd, self.folds)

        def judged(trial: Trial) -> tuple[float, Trial]:
            vectors = sum(1 + count for count in trial.features.values() if count is not None)
            chi2 = sum(fitter.held_out_chi2(trial, fold) for fold in folds)
            return chi2 + self.score_cost * vectors * len(fitter.bjd), trial

        tried, best = [judged(fitter.simplest())], None
        while best is not tried[0]:
            best = tried[0]
            tried += map(judged, self._growths(fitter, best[1]))
            tried.sort(key=lambda pair: pair[0])
        return [trial for _, trial in tried]

    def _growths(self, fitter: Fitter, trial: Trial) -> Iterator[Trial]:
        for name, kind in fitter.components.items():
            most, count = self.max_stellar if kind == "stellar" else self.max_telluric, trial.features[name]
            if (count is None or count < most) and fitter.forecast_gain(trial, name) >= self.least_promise:
                yield (grown := fitter.grow(trial, name))
                # A template may pay off only with its first feature.
                if count is None and most > 0 and fitter.forecast_gain(grown, name) >= self.least_promise:
                    yield fitter.grow(grown, name)


def deal(bjd: np.ndarray, folds: int) -> list[np.ndarray]:
    """Masks of the epochs in each fold. Nights are dealt in turn and kept whole, unless they are too few."""
    times = np.sort(bjd)
    starts = times[np.diff(times, prepend=-np.inf) > DAYTIME]
    turn = np.searchsorted(starts if len(starts) >= 2 * folds else times, bjd, side="right") % folds
    return [turn == fold for fold in np.unique(turn)]
