"""Stands between the engine and every part, so that a fault is reported under the name of the part's package."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from pydantic import ValidationError

from ssof_core.data.errors import InputError, OrderError, describe
from ssof_core.data.exposure import CombFrame, Exposure, ExposureInfo
from ssof_core.plugin.fitting import Loss, Minimum, Spectrum, Status, Trial
from ssof_core.plugin.parts import LineSpread

if TYPE_CHECKING:
    from ssof_core.read.source import Source


class Guard:
    """Passes for the part that it holds."""

    noun = "part"
    error: type[Exception] = OrderError
    passed_on: tuple[type[Exception], ...] = (InputError, OrderError, MemoryError)

    def __init__(self, part: Any, package: str) -> None:
        self._part, self._package = part, package

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._part, name)

    @property
    def _label(self) -> str:
        return f"plugin {self._package}: the {self.noun} {self._part.name!r}"

    def _fault(self, cause: str) -> Exception:
        return self.error(f"{self._label} {cause}")

    def _call(self, method: str, *arguments: Any, function: Callable[..., Any] | None = None) -> Any:
        try:
            return (function or getattr(self._part, method))(*arguments)
        except self.passed_on:
            raise
        except ValidationError as error:
            raise self.error(f"invalid {error.title}: {describe(error)} ({self._label}, in {method})") from error
        except (Exception, SystemExit) as error:
            raise self.error(f"{type(error).__name__}: {error} ({self._label}, in {method})") from error

    def _typed(self, method: str, argument: Any, expected: type) -> Any:
        value = self._call(method, argument)
        if not isinstance(value, expected):
            raise self._fault(f"returned {type(value).__name__} from {method}, where {expected.__name__} is expected")
        return value


class ReaderGuard(Guard):
    noun, error = "reader", InputError

    def read(self, source: Source) -> Exposure:
        return self._typed("read", source, Exposure)

    def read_comb(self, source: Source) -> CombFrame:
        return self._typed("read_comb", source, CombFrame)

    def lsf(self, info: ExposureInfo) -> LineSpread:
        lsf = self._typed("lsf", info, LineSpread)
        if not isinstance(getattr(lsf, "name", None), str):
            raise self._fault(f"gave the LSF {type(lsf).__name__}, which has no `name`")
        return lsf


class ScreenGuard(Guard):
    noun, error = "screen", InputError

    def reject(self, exposures: Sequence[ExposureInfo], snr: np.ndarray) -> Mapping[int, str]:
        reasons = self._call("reject", exposures, snr)
        if not isinstance(reasons, Mapping) or not all(
            isinstance(index, int | np.integer) and 0 <= index < len(exposures) and isinstance(reason, str)
            for index, reason in reasons.items()
        ):
            raise self._fault("must return a dict from indices of exposures to reasons")
        return reasons


class RegularizerGuard(Guard):
    noun = "regularizer"

    def strength(self, spectrum: Spectrum) -> float:
        strength = self._call("strength", spectrum)
        if not _is_finite(strength, ()) or strength < 0:
            raise self._fault("must give a finite strength of 0 or more")
        return float(strength)

    def value_and_gradient(self, spectrum: Spectrum) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        from jax.tree_util import Partial

        function = self._call("value_and_gradient", spectrum)
        if isinstance(function, Partial):  # The engine compiles it into a program of its own, and checks the result.
            return function

        def evaluate(vector: np.ndarray) -> tuple[float, np.ndarray]:
            pair = self._call("penalty", vector, function=function)
            if not (isinstance(pair, tuple) and len(pair) == 2 and np.shape(pair[1]) == vector.shape):
                raise self._fault("must give a value, and a gradient shaped like the vector")
            # A wild trial step may overflow any penalty; the optimizer steps back from it.
            if np.all(np.abs(vector) < 10) and not (_is_finite(pair[0], ()) and _is_finite(pair[1], vector.shape)):
                raise self._fault("gave a penalty or a gradient that is NaN or infinite")
            return pair

        return evaluate

    def curvature(self, vector: np.ndarray, spectrum: Spectrum) -> np.ndarray | None:
        bands = self._call("curvature", vector, spectrum)
        if bands is None:
            return None
        if not (np.size(bands) and _is_finite(bands, (*np.shape(bands)[:1], len(vector))) and np.min(bands[0]) >= 0):
            raise self._fault("must give a finite curvature shaped (band, node), with no negative diagonal")
        return np.asarray(bands)


class SearchGuard(Guard):
    noun = "search"

    def rank(self, fitter: Any) -> Sequence[Trial]:
        ranked = self._call("rank", fitter)
        known = set(map(id, fitter.fitted))
        if not (isinstance(ranked, Sequence) and ranked and known.issuperset(map(id, ranked))):
            raise self._fault("must return a list of one or more of the trials that the fitter gave it")
        return ranked


class OptimizerGuard(Guard):
    noun = "optimizer"

    def minimise(self, loss: Loss, start: np.ndarray, tolerance: float) -> Minimum:
        found = self._call("minimise", loss, start, tolerance)
        if not (isinstance(found, Minimum) and _is_finite(found.x, start.shape)):
            raise self._fault("must return a Minimum whose x is finite and shaped like the start")
        if found.status not in get_args(Status):
            raise self._fault(f"gave the status {found.status!r}; the choices are: {', '.join(get_args(Status))}")
        return Minimum.of(np.asarray(found.x, float), found.status)


class ExporterGuard(Guard):
    noun, error = "exporter", InputError
    passed_on = (*Guard.passed_on, OSError)  # A full disk is no fault of the exporter.

    def write(self, *arguments: Any) -> None:
        self._call("write", *arguments)


class LsfGuard(Guard):
    noun = "LSF"

    def profile(self, offset: np.ndarray, order: int, position: np.ndarray, bjd: float) -> np.ndarray:
        profile = self._call("profile", offset, order, position, bjd)
        if not (_is_finite(profile, (len(position), len(offset))) and np.all(np.sum(profile, axis=1) > 0)):
            raise self._fault("gave no finite, positive profile shaped (position, offset)")
        return np.asarray(profile)


def _is_finite(value: Any, shape: tuple[int, ...]) -> bool:
    try:
        array = np.asarray(value)
        return array.shape == shape and bool(np.isfinite(array).all())
    except (TypeError, ValueError):
        return False


# Steps need none: the pipeline checks every step, and names it.
GUARDS: dict[str, type[Guard]] = {
    "instruments": ReaderGuard,
    "screens": ScreenGuard,
    "regularizers": RegularizerGuard,
    "searches": SearchGuard,
    "optimizers": OptimizerGuard,
    "exporters": ExporterGuard,
}
