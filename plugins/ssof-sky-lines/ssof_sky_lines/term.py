"""Airglow, learnt from the spectra with no sky fibre and no list of lines."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from jax import Array
from pydantic import PositiveFloat
from scipy.ndimage import maximum_filter1d, median_filter

from ssof_core import Term

BROAD_IN_LSF_WIDTHS = 15
ROUNDS = 10
CLEARLY_ADDED = 25.0  # χ² by which added light must beat a change of the transmission


class SkyLines(Term):
    """Emission lines in the observer's frame: one spectrum, times a brightness for each exposure."""

    name: ClassVar[str] = "sky-lines"
    symptom: ClassVar[str] = "emission lines that stay in the observer's frame, such as airglow"

    threshold: PositiveFloat = 5.0
    """The significance, over all exposures, at which a line is fitted."""

    def unknowns(self, scene: Term.Scene) -> Mapping[str, Term.Unknowns]:
        return {
            "brightness": Term.Unknowns(per="exposure", prior=0.3),
            "spectrum": Term.Unknowns(per="node", prior=1.0, tuned=False),
            # 1 around each line and 0 elsewhere, so that the spectrum takes up no noise between them.
            "window": Term.Unknowns(per="node", prior=0.0),
        }

    def light(self, light: Array, transmission: Array, values: Mapping[str, Array], scene: Term.Scene) -> Array:
        # Airglow comes from above the gases that absorb, as starlight does.
        return light + values["brightness"] * values["spectrum"] * values["window"]

    def forecast(self, residuals: Term.Residuals) -> Term.Forecast:
        """A product of two blocks has no slope at zero, so the engine cannot forecast it."""
        if residuals.values:
            return Term.Forecast(0.0)
        residual, weight, model = (
            each.astype(float) for each in (residuals.residual, residuals.weight, residuals.model)
        )
        width = residuals.scene.lsf_nodes
        brightness, spectrum, _ = _product(residual, weight)
        spectrum -= median_filter(spectrum, BROAD_IN_LSF_WIDTHS * width)  # that much is the continuum's
        significance = spectrum * np.sqrt(brightness**2 @ weight)
        sign = np.sign(np.sum(significance**3))
        window = maximum_filter1d(sign * significance > self.threshold, width)
        if not window.any():
            return Term.Forecast(0.0)

        # Telluric lines stay in the observer's frame too. But they scale the star's lines, and the sky fills them.
        brightness, spectrum, added = _product(residual, weight * window)
        _, _, scaled = _product(residual / np.maximum(model, 0.01), weight * window * model**2)
        peak = spectrum[np.abs(spectrum).argmax()]
        brightness = brightness * peak
        gain = added - 2 * (window.sum() + len(brightness))
        values = {"brightness": brightness - brightness.min(), "spectrum": spectrum / peak, "window": window}
        return Term.Forecast(gain if added - scaled > CLEARLY_ADDED else 0.0, values)


def _product(residual: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The scores, (exposure,), and the spectrum, (node,), whose product best fits the residuals; and its gain in χ²."""
    whitened, weighted = np.sqrt(weight) * residual, weight * residual
    scores = whitened @ whitened[np.sum(whitened**2, axis=1).argmax()]
    for _ in range(ROUNDS):  # alternating least squares
        spectrum = scores @ weighted / np.maximum(scores**2 @ weight, 1e-300)
        scores = weighted @ spectrum / np.maximum(weight @ spectrum**2, 1e-300)
    return scores, spectrum, float(scores @ weighted @ spectrum)
