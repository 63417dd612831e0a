import numpy as np
import pytest

from ssof_core.analysis.indicators.absolute_velocity import STRONG_LINES, _from_broad_lines, _from_pattern, _Template
from ssof_core.analysis.indicators.series import KM_S
from ssof_core.data.spectra import air_to_vacuum
from ssof_core.simulate.lines import add_lines, winged
from ssof_core.simulate.schedule import plan_campaign
from ssof_core.simulate.star import Star


def templates(seed, velocity=None):
    """A forest of random lines, with the strong ones among them if a velocity is given."""
    for centre in (5190, 5410, 5890, 6130, 6560, 8520):
        grid = np.log(centre) + np.arange(-2500, 2500) * KM_S
        flux = Star(seed=seed, chromospheric_lines=()).flux(grid, plan_campaign(1))[0]
        if velocity is not None:
            lines = np.log(air_to_vacuum(np.array(STRONG_LINES))) + velocity * KM_S
            flux = flux * np.exp(-add_lines(grid, lines, np.full(len(lines), 5000.0), np.full(len(lines), 2), winged))
        yield _Template(grid, flux)


@pytest.mark.parametrize("velocity", [-110.5, 0, 33.3, 304])
def test_strong_lines_give_the_velocity(velocity):
    assert _from_pattern(list(templates(0, velocity))) == pytest.approx(1000 * velocity, abs=700)


@pytest.mark.parametrize(("seed", "velocity"), [*((seed, None) for seed in range(12)), (0, 520), (1, -700)])
def test_chance_or_a_star_beyond_the_search_gives_none(seed, velocity):
    found = list(templates(seed, velocity))
    assert _from_pattern(found) is None
    assert _from_broad_lines(found) is None
