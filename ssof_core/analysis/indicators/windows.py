"""Where the line indices are measured. The windows are SERVAL's, but for the references of Ca II H and K."""

from typing import NamedTuple

import numpy as np

from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.prepare.air import air_to_vacuum

KM_S = 1000 / SPEED_OF_LIGHT  # in ln λ

Window = tuple[float, float]


class Windows(NamedTuple):
    """Ranges of ln(vacuum Ångström) in the star's rest frame."""

    core: Window
    blue: Window
    red: Window


def _window(air: float, start: float, end: float) -> Window:
    """From `start` to `end` km/s about a wavelength in air."""
    centre = float(np.log(air_to_vacuum(np.array(air))))
    return centre + start * KM_S, centre + end * KM_S


def _about(air: float, core: float, blue: Window, red: Window) -> Windows:
    return Windows(_window(air, -core, core), _window(air, *blue), _window(air, *red))


_BETWEEN_D_LINES = _window(5892.937, -40, 40)

WINDOWS = {
    "halpha": _about(6562.808, 40, (-500, -300), (300, 500)),
    "ca_h": _about(3968.470, 41.2, (-500, -300), (300, 500)),
    "ca_k": _about(3933.664, 41.5, (-500, -300), (300, 500)),
    "na_d1": Windows(_window(5895.924, -15, 15), _BETWEEN_D_LINES, _window(5905, -40, 40)),
    "na_d2": Windows(_window(5889.951, -15, 15), _window(5885, -40, 40), _BETWEEN_D_LINES),
    "ca_irt1": Windows(_window(8498.02, -15, 15), _window(8492, -40, 40), _window(8504, -40, 40)),
    "ca_irt2": _about(8542.09, 15, (-300, -200), (250, 350)),
    "ca_irt3": _about(8662.14, 15, (-300, -200), (200, 300)),
}
