import warnings

import numpy as np
import pandas as pd
import pytest
from kit import ignoring

import bayesfrag as bf
from bayesfrag.studies import BuildingUse, recovery

pytest.importorskip("atc138")
pytest.importorskip("dlml")

USE = BuildingUse(
    length_ft=120, width_ft=80, storey_height_ft=13, occupants_per_storey=40, elevators=2, replacement_days=600
)


def assess(building, demands, realizations=300):
    with ignoring():
        damage = bf.simulate(building, demands, dependence="component", realizations=realizations, seed=1)
        replacement = bf.risk.Replacement(cost=1e9, time=1e6)
        lost = bf.risk.losses(damage, bf.formats.read_repairs("p58"), replacement=replacement)
        tags = bf.risk.red_tags(lost, bf.formats.read_safety_classes()).values
        before = np.random.get_state()[1].copy(), list(warnings.filters)  # noqa: NPY002
        days = recovery(lost, USE)
        assert (np.random.get_state()[1] == before[0]).all()  # noqa: NPY002
        assert warnings.filters == before[1]
    assert 0.05 < tags.mean() < 0.95
    assert (days["red_tag"].values == tags).all()
    assert (days["function"] >= days["reoccupancy"]).all()
    assert (days["reoccupancy"][tags] > 0).all()


@pytest.mark.slow
@pytest.mark.engines
def test_tags_equal_atc138s_on_the_four_storey_building(shared):
    with ignoring():
        building = bf.read_building(shared / "building/four_storey_components.csv")
        demands = bf.read_demands(shared / "building/four_storey_demands.csv")
    assess(building, demands.scaled(0.4))


@pytest.mark.slow
@pytest.mark.engines
def test_tags_equal_atc138s_with_several_series():
    names = ["B.10.31.001", "B.10.31.011b", "B.10.31.021b", "B.10.35.002", "B.10.35.012", "B.10.41.002a", "B.10.49.012"]
    classes = bf.formats.read_safety_classes()
    assert len({classes[name].series for name in names}) > 1
    assert any(len(classes[name].systems) > 1 for name in names) or len({classes[n].systems for n in names}) > 1
    quantity = [12, 4, 4, 3, 8, 6, 5]
    inventory = pd.DataFrame(
        {"ID": names, "Location": "all", "Direction": "1,2", "Theta_0": quantity, "Blocks": quantity}
    )
    drifts = {f"PID-{storey}-{direction}": 0.015 for storey in (1, 2, 3) for direction in (1, 2)}
    assess(bf.read_building(inventory), bf.Demands.lognormal(drifts, 0.4, correlation=0.6, units="rad"))
