"""The few loops over nodes in which a fit spends its time: compiled if SSOF was built with a compiler, else plain."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ssof_core.model.loops import plain as loops
else:
    try:
        loops = import_module(f"{__name__}.compiled")
    except ImportError:
        loops = import_module(f"{__name__}.plain")

IS_COMPILED = loops.__name__.endswith("compiled")

__all__ = ["IS_COMPILED", "loops"]
