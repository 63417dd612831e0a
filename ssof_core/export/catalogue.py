"""The built-in exporters."""

from ssof_core.export.ecsv import Ecsv
from ssof_core.export.eprv import EprvLevel4
from ssof_core.export.spectra import CorrectedSpectra, StellarTemplate, TelluricTransmission
from ssof_core.export.velocities import ExoStriker, Juliet, RadVel, Rdb

EXPORTERS = (RadVel, Juliet, ExoStriker, Rdb, Ecsv, EprvLevel4, StellarTemplate, TelluricTransmission, CorrectedSpectra)
