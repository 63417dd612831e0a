"""Sunlight that the Moon or twilight scatters into the spectrograph."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ssof_core.data.evidence import likeliest_width
from ssof_core.data.unknowns import Unknowns
from ssof_core.plugin.term import Forecast, Residuals, Scene, Term

FASTEST_STAR = 150_000.0  # m/s
SUN_VELOCITY = 700.0  # m/s rms; moonlight stays within 1.5 km/s of the observer's frame
BROAD_IN_LSF_WIDTHS = 30
PEAK_IN_LSF_WIDTHS = 5
CLEAR_PEAK = 3.0  # over the next; any residual that is fixed in the observer's frame resembles the star a little


class Moon(Term):
    """Light added above the atmosphere, nearly at rest in the observer's frame, with the lines of a Sun-like star."""

    name: ClassVar[str] = "moon"
    symptom: ClassVar[str] = "a faint copy of the star's lines that stays in the observer's frame, such as moonlight"

    def unknowns(self, scene: Scene) -> Mapping[str, Unknowns]:
        return {
            "amplitude": Unknowns(per="exposure", prior=0.01, positive=True),
            # The amplitude times the velocity, in which the light is linear.
            "moment": Unknowns(per="exposure", prior=0.01 * SUN_VELOCITY, unit="m / s", proportional=True),
            # It is held. Fitted, it learns the noise of moonlit exposures, which then seem more moonlit still.
            "sun": Unknowns(per="node", prior=0.0),
        }

    def light(self, light: Array, transmission: Array, values: Mapping[str, Array], scene: Scene) -> Array:
        sun = values["sun"]
        return light + values["amplitude"] * sun - values["moment"] * jnp.asarray(jnp.gradient(sun)) / scene.step

    def forecast(self, residuals: Residuals) -> Forecast:
        """The Sun's spectrum is taken for the star's, less the star's unknown velocity, which is sought."""
        # Under a star that stands still, added light is a change of its lines.
        if residuals.values or np.ptp(residuals.star_shift) < PEAK_IN_LSF_WIDTHS * residuals.scene.lsf_width / 2:
            return Forecast(0.0)
        scene, weight, model = residuals.scene, residuals.weight, residuals.model
        broad, filled = BROAD_IN_LSF_WIDTHS * scene.lsf_nodes, (weight > 0).astype(weight.dtype)
        level = uniform_filter1d(model, broad) / np.maximum(uniform_filter1d(filled, broad), 1e-3)
        # Changes of the star's own lines are no sign of moonlight.
        depth = model - level * filled
        share = np.einsum("nj,nj->n", weight * depth, residuals.residual) / np.maximum(
            np.einsum("nj,nj->n", weight * depth, depth), 1e-30
        )
        weighted = weight * (residuals.residual - share[:, None] * depth)

        lines = uniform_filter1d(residuals.template, scene.lsf_nodes | 1).astype(weight.dtype)
        lines -= uniform_filter1d(lines, broad)
        reach = min(int(FASTEST_STAR / scene.step), len(lines) // 4)
        lags, size = np.arange(-reach, reach + 1), fft.next_fast_len(len(lines) + reach, real=True)
        projection = fft.irfft(fft.rfft(weighted, size) * fft.rfft(lines, size).conj(), size)[:, lags]
        information = np.maximum(weight @ lines**2, 1e-30)
        power = np.sum(np.maximum(projection, 0) ** 2 / information[:, None], axis=0)
        peak = int(power.argmax())
        rival = power[np.abs(lags - lags[peak]) > PEAK_IN_LSF_WIDTHS * scene.lsf_nodes].max(initial=0)
        width, gain = likeliest_width(information, projection[:, peak], 0.01)

        nodes = np.arange(len(lines))
        sun = np.interp(nodes - lags[peak], nodes, residuals.template)
        priors = {"amplitude": width, "moment": width * SUN_VELOCITY}
        return Forecast(gain if power[peak] > CLEAR_PEAK * rival else 0.0, {"sun": sun}, priors)
