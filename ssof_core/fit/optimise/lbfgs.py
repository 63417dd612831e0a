"""L-BFGS that starts from the loss's own approximate inverse Hessian.

SciPy's and optax's take no preconditioner, and the preconditioner is what makes a fit take tens of steps.
"""

from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field, PositiveInt

from ssof_core.plugin.fitting import Loss, Minimum, Optimizer

MOST_BACKTRACKS = 6  # Each at least halves the step. A step that still fails was not made by a sound Hessian.
NEGLIGIBLE_GAIN = 0.01  # A round may stop when a step gains under this share of what the round has gained so far.
NOTHING_LEFT = 0.005  # Below this share of the tolerance, a line search would only backtrack through rounding errors.


class _Pair(NamedTuple):
    step: np.ndarray
    change: np.ndarray
    """The change of the gradient over that step."""
    preconditioned_change: np.ndarray
    curvature: float


class PreconditionedLbfgs(Optimizer):
    """L-BFGS on all parameters, preconditioned with the Gauss–Newton curvature."""

    name: ClassVar[str] = "gauss-newton-lbfgs"
    steps: PositiveInt = Field(default=12, le=100_000)
    """The most steps in one round. Then the weights and the preconditioner are renewed."""

    def minimise(self, loss: Loss, start: np.ndarray, tolerance: float) -> Minimum:
        x, pairs = start, list[_Pair]()
        value, gradient = loss.value_and_gradient(x)
        plain_step, values, easy = loss.precondition(gradient), [value], True
        for _ in range(self.steps):
            direction = -_two_loop(gradient, plain_step, pairs)
            predicted_gain = abs(direction @ gradient) / 2
            if not np.isfinite(value + predicted_gain):
                return Minimum.of(x, "non-finite")
            if predicted_gain < NOTHING_LEFT * tolerance or (
                easy and len(values) > 1 and _nearly_done(values, predicted_gain, tolerance)
            ):
                break
            if (found := _line_search(loss, x, value, gradient, direction)) is None:
                # At the minimum, rounding hides what little is left to gain.
                if len(values) == 1 and predicted_gain >= tolerance:
                    return Minimum.of(x, "line-search-failed")
                break
            step, value, new_gradient = found
            easy &= abs(step @ gradient) > predicted_gain  # or else it was cut short, and small gains mean little
            if not np.isfinite(new_gradient).all():
                return Minimum.of(x, "non-finite")
            x = x + step
            values.append(value)
            if len(values) > 2 and values[-3] - value < max(tolerance / 4, 2 * NEGLIGIBLE_GAIN * (values[0] - value)):
                break
            change, new_plain_step = new_gradient - gradient, loss.precondition(new_gradient)
            if (curvature := step @ change) > 0:
                pairs.append(_Pair(step, change, new_plain_step - plain_step, curvature))
            gradient, plain_step = new_gradient, new_plain_step
        return Minimum.of(x, "converged" if values[0] - value < tolerance else "out-of-steps")


def _nearly_done(values: list[float], predicted_gain: float, tolerance: float) -> bool:
    """Whether the gains fall fast, and are small beside the tolerance or beside what this round has gained."""
    gain, negligible = values[-2] - values[-1], max(tolerance / 4, NEGLIGIBLE_GAIN * (values[0] - values[-1]))
    return gain < negligible and predicted_gain < gain / 3


def _two_loop(gradient: np.ndarray, plain_step: np.ndarray, pairs: list[_Pair]) -> np.ndarray:
    """The inverse Hessian times the gradient. The preconditioner is linear, so its stored results serve again."""
    rest, direction, amounts = gradient.copy(), plain_step.copy(), []
    for pair in reversed(pairs):
        amounts.append(pair.step @ rest / pair.curvature)
        rest -= amounts[-1] * pair.change
        direction -= amounts[-1] * pair.preconditioned_change
    # The parts of the preconditioner overlap, so at first it overshoots.
    direction *= pairs[-1].curvature / (pairs[-1].change @ pairs[-1].preconditioned_change) if pairs else 0.75
    for pair, amount in zip(pairs, reversed(amounts), strict=True):
        direction += (amount - pair.change @ direction / pair.curvature) * pair.step
    return direction


def _line_search(
    loss: Loss, x: np.ndarray, value: float, gradient: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray] | None:
    """A step that lowers the loss, with the value and gradient there."""
    step = np.clip(direction, -loss.step_limit, loss.step_limit)
    if step @ gradient >= 0:
        step = direction / max(1.0, np.max(np.abs(direction) / loss.step_limit))
    for _ in range(MOST_BACKTRACKS):
        slope = step @ gradient
        if not slope < 0:
            return None
        new_value, new_gradient = loss.value_and_gradient(x + step)
        if new_value <= value + 1e-4 * slope:
            return step, new_value, new_gradient
        parabola = -slope / (2 * (new_value - value - slope)) if np.isfinite(new_value) else 0
        step = step * np.clip(parabola, 0.1, 0.5)
    return None
