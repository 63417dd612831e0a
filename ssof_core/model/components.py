"""The paper's other ways to a component's log spectrum at each epoch. They take JAX's arrays or NumPy's."""

from typing import Any, Literal

Form = Literal["log-linear", "linear"]
SMALLEST_FLUX = 1e-4  # a linear component is held above this


def linear_form(amounts: Any, vectors: Any) -> Any:
    """The log spectra, (epoch, node), as ln(μ + S W) (paper, eq. 4). The default is ln μ + S W (eq. 7).

    Args:
        amounts: A column of ones, then the scores S, (epoch, 1 + feature).
        vectors: ln μ, then the features W, (1 + feature, node).
    """
    xp = vectors.__array_namespace__()
    return xp.log(xp.maximum(xp.exp(vectors[0]) + amounts[:, 1:] @ vectors[1:], SMALLEST_FLUX))


def add_doppler_component(spectra: Any, vectors: Any, shift: Any) -> Any:
    """ln(Y + shift × dμ/dx): a Doppler shift to first order (paper, eq. 11).

    Args:
        spectra: ln Y, (epoch, node).
        vectors: ln μ, then the features, (1 + feature, node).
        shift: In nodes, (epoch, 1).
    """
    xp = spectra.__array_namespace__()
    return xp.log(xp.maximum(xp.exp(spectra) + shift * xp.gradient(xp.exp(vectors[0])), SMALLEST_FLUX))
