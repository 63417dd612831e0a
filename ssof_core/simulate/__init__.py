"""Synthetic campaigns with known truth. Apart from the LSF profiles, they share no code with the fitted model."""

from ssof_core.simulate.atmosphere import Atmosphere
from ssof_core.simulate.observation import Simulation, Truth, observe, simulate_order
from ssof_core.simulate.schedule import Schedule, plan_campaign
from ssof_core.simulate.spectrograph import EchelleOrder
from ssof_core.simulate.star import Star

__all__ = [
    "Atmosphere",
    "EchelleOrder",
    "Schedule",
    "Simulation",
    "Star",
    "Truth",
    "observe",
    "plan_campaign",
    "simulate_order",
]
