"""The built-in terms: departures from one star behind one atmosphere. Start at `wavelength.py`, the shortest."""

from ssof_core.model.terms.companion import Companion
from ssof_core.model.terms.continuum import Continuum
from ssof_core.model.terms.detector import Detector
from ssof_core.model.terms.fringes import Fringes
from ssof_core.model.terms.lsf import LsfChange
from ssof_core.model.terms.moon import Moon
from ssof_core.model.terms.wavelength import Wavelength, Wind

TERMS = (Continuum, Wavelength, Wind, LsfChange, Moon, Detector, Fringes, Companion)
