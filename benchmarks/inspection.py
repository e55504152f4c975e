"""The twenty-storey example with half its storeys inspected: its cost, and with `coverage N` the intervals' cover."""

import sys

from measuring import ROOT, megabytes, timed

import bayesfrag as bf

sys.path.append(str(ROOT / "tests"))
from revealed import coverage, revealed

if sys.argv[1:2] == ["coverage"]:
    for name, held in zip(("Ours", "Independent"), coverage(int(sys.argv[2])), strict=True):
        print("{}: damaged blocks {:.0%}, cost {:.0%}".format(name, *held.mean(axis=0)))
else:
    building = bf.read_building(ROOT / "data/twenty_storey/components.csv", fragility=["p58"])
    demands = bf.read_demands(ROOT / "data/twenty_storey/demands.csv", correlation=0.6)
    seen = revealed(bf.simulate(building, demands, realizations=1, seed=1), list(range(1, 21, 2)))
    plain, _ = timed(lambda: bf.simulate(building, demands, seed=2))
    seconds, damage = timed(lambda: bf.simulate(building, demands, inspected=seen, seed=2))
    print(*damage.history(), *damage.warnings, sep="\n")
    print(f"{seconds:.0f} s, or {seconds / plain:.0f} times a plain simulation, in {megabytes():.0f} MB")
