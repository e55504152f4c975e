"""Moving a model's code must not move its density."""

import json
from pathlib import Path

import pytest
from inference.pinned.densities import densities

PINNED = json.loads((Path(__file__).parent / "pinned/densities.json").read_text())


@pytest.mark.parametrize("name", PINNED)
def test_a_models_log_density_is_as_released(name):
    # That release rounded a prior's constants, such as ln(1.5), to single precision.
    assert densities(name) == {form: pytest.approx(values, abs=1e-7) for form, values in PINNED[name].items()}
