import json
import subprocess
import sys

import numpy as np
import pytest

import bayesfrag as bf
from bayesfrag.studies import BuildingUse
from bayesfrag.studies.assessment import downtime

pytest.importorskip("atc138")
pytest.importorskip("dlml")
DRIVER = "import sys; from atc138.driver import run_analysis; run_analysis(sys.argv[1], sys.argv[1], seed=7)"


@pytest.mark.slow
def test_arrays_give_the_days_that_atc138s_own_driver_gives(examples, tmp_path):
    building = bf.read_building(examples / "twenty_storey/components.csv")
    demands = bf.read_demands(examples / "twenty_storey/demands.csv", correlation=0.6)
    damage = bf.simulate(building, demands, realizations=40, seed=1)
    lost = bf.risk.losses(damage, bf.formats.read_repairs("p58"), replacement=bf.risk.Replacement(cost=2e7, time=1e5))
    use = BuildingUse(
        length_ft=140, width_ft=100, storey_height_ft=13, occupants_per_storey=56, elevators=6, replacement_days=900
    )
    handover, rows = downtime._Handover(lost), np.arange(40)
    handover.write_building(tmp_path, use, 2e7)
    handover.write_batch(tmp_path, rows, use, 2e7)
    ours = downtime._run_atc138(tmp_path, 7)
    downtime._write(tmp_path / "simulated_damage.json", handover.simulated_damage(rows))
    downtime._write(tmp_path / "damage_consequences.json", handover.consequences(rows, use, 2e7))
    subprocess.run([sys.executable, "-c", DRIVER, tmp_path], check=True, capture_output=True)
    theirs = json.loads((tmp_path / "recovery_outputs.json").read_text())["recovery"]
    assert len(set(ours["functional"].tolist())) > 10
    assert lost.replaced.any()
    for name in ("reoccupancy", "functional"):
        np.testing.assert_allclose(ours[name], theirs[name]["building_level"]["recovery_day"], rtol=1e-12)
