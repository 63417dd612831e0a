"""From tables of velocities to planets. Nothing here knows of spectra or of their fit.

Start at `posterior.py`, which holds the one model that the search, the best fit and the sampler share. `choice.py`
decides which planets and trends that model needs, and `orbit.py`, `search.py` and `periodogram.py` use both.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

BOOTSTRAPS = 1000  # By default a periodogram makes this many reorderings, enough for the false-alarm level of 3σ.

Counted = Callable[[Sequence[Any], str], Iterable[Any]]  # Goes through a named stage's items, and may show progress.
