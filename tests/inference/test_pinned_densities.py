"""Moving a model's code must not move its density."""

import json
from pathlib import Path

import pytest
from inference.pinned.densities import densities

PINNED = json.loads((Path(__file__).parent / "pinned/densities.json").read_text())


@pytest.mark.parametrize("name", PINNED)
def test_a_models_log_density_is_as_released(name):
    assert densities(name) == {form: pytest.approx(values, abs=1e-8) for form, values in PINNED[name].items()}
