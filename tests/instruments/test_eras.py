import numpy as np
import pytest

from ssof_instruments._shared.eras import HARPS_ERAS, era_at
from ssof_instruments.neid import ERAS


@pytest.mark.parametrize(
    ("bjd", "table", "era"),
    [
        (2457171.49, HARPS_ERAS, "circular-fibres"),
        (2457171.51, HARPS_ERAS, "octagonal-fibres"),
        (2461019.08, ERAS, "6"),
        (2461019.09, ERAS, "7"),
        (2450000.0, ERAS, ""),
    ],
)
def test_an_era_lasts_from_its_start_to_the_next(bjd, table, era):
    assert era_at(np.float64(bjd), table) == era_at(bjd, dict(reversed(table.items()))) == era
