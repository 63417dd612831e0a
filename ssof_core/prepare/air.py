"""Wavelengths in air."""

import numpy as np


def air_to_vacuum(wavelength: np.ndarray) -> np.ndarray:
    """Vacuum Ångström from Ångström in standard air, by Ciddor's (1996) refractive index."""
    vacuum = wavelength
    for _ in range(3):  # the index is a function of the vacuum wavelength; each round gains five digits
        wavenumber_squared = (1e4 / vacuum) ** 2
        index = 1 + 0.05792105 / (238.0185 - wavenumber_squared) + 0.00167917 / (57.362 - wavenumber_squared)
        vacuum = wavelength * index
    return vacuum
