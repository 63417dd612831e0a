"""The built-in steps and screens."""

from ssof_core.plugin.parts import Screen, Step
from ssof_core.prepare.blaze import Blaze
from ssof_core.prepare.continuum import Continuum
from ssof_core.prepare.masks import Edges, Flags, Snap, Unphysical
from ssof_core.prepare.screens import LowSnr, PipelineVerdict, WavelengthSolution
from ssof_core.prepare.sky import Sky
from ssof_core.prepare.stellar_frame import StellarFrame
from ssof_core.prepare.user_mask import UserMask

STEPS: list[type[Step]] = [Sky, Blaze, Flags, Edges, Continuum, Unphysical, Snap, UserMask, StellarFrame]
SCREENS: list[type[Screen]] = [PipelineVerdict, WavelengthSolution, LowSnr]
