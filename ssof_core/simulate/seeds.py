"""Random streams that stay independent when their users are given the same seed."""

from zlib import crc32

import numpy as np


def stream(purpose: str, *seeds: int) -> np.random.Generator:
    """The generator for this purpose and these non-negative integers."""
    return np.random.default_rng([crc32(purpose.encode()), *seeds])
