"""No bound may cross an answer that is known independently. `tox -e soundness` runs any number of these."""

import os

import numpy as np
import pytest
from helpers import verified
from known_answers import FAMILIES

import crashbench

FIRST, COUNT = int(os.environ.get("SOUNDNESS_FIRST", "0")), int(os.environ.get("SOUNDNESS_CASES", 2 * len(FAMILIES)))
ACCURACY = 1e-7  # of the known answers


@pytest.mark.parametrize("seed", range(FIRST, FIRST + COUNT))
def test_bounds_enclose_the_known_answer(seed, tmp_path):
    arguments, truth = FAMILIES[seed % len(FAMILIES)](np.random.default_rng(seed))
    options = [{"method": "tube", "gap": 1e-3}, {"order": 1 + seed // 2 % 2}][seed % 2]
    # A limit only weakens the bounds, so the outcome does not depend on the machine's speed.
    result = verified(crashbench.solve(crashbench.make_case(**arguments), **options, time_limit=1.5), tmp_path)
    assert result.status not in ("no-crash", "unsafe") and result.lower <= truth * (1 + ACCURACY)
    assert not result.upper_proven or result.upper >= truth * (1 - ACCURACY)
