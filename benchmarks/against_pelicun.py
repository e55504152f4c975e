"""Do bayesfrag and pelicun agree on pelicun's own files? Exits with 1 if a figure is over 4 standard errors apart."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pelicun_examples as examples
from measuring import ROOT
from pelicun_cases import Case, compared, ours, theirs, widest

import bayesfrag as bf

OURS = 200_000


def exported(folder):
    """Curves that we write, among them some in units that pelicun does not know."""
    fit = bf.fit(bf.read_observations(ROOT / "data/demo/lecture_bins.csv"), seed=1).fragility.replace(measure="PFA")
    curves = {
        "fit": fit.to("cm/s2"),
        "wall": bf.Fragility([0.5, 1.2], [0.4, 0.6], shares=[[1], [0.7, 0.3]], measure="drift", unit="%"),
        "shelf": bf.Fragility(400, 0.5, measure="PFV", unit="mm/s"),
    }
    bf.export(curves, table := folder / "fragility.csv", to="pelicun")
    rows = {"ID": list(curves), "Units": "ea", "Location": 1, "Direction": 1, "Theta_0": 10, "Blocks": 10}
    pd.DataFrame(rows).to_csv(inventory := folder / "inventory.csv", index=False)
    (demands := folder / "demands.csv").write_text(
        ",1-PFA-0-1,1-PID-1-1,1-PFV-0-1\n0,5.0,0.009,0.3\nUnits,mps2,rad,mps\n"
    )
    return Case(inventory, demands, 1, (table,))


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    cases = {
        "Validation 0, a loss function": replace(examples.loss_function(folder), realizations=100_000),
        "Validation 1, damage states": replace(examples.damage_states(folder), realizations=100_000),
        "Validation 2, both combined": replace(examples.combined(folder), realizations=100_000),
        "Example 001, a four-storey frame": examples.frame(folder),
        "Example 002, Hazus": examples.hazus(folder),
        "Exported curves": exported(folder),
    }
    sides = {name: (case, case, None) for name, case in cases.items()}
    sides["Example 001, with replacement"] = examples.replaced_frame(folder)
    gaps = []
    for name, (mine, other, replacement) in sides.items():
        table = compared(ours(mine, OURS, replacement), *theirs(other))
        gaps.append(widest(table))
        print(f"\n{name}: at most {gaps[-1]:.1f} standard errors apart, over {2 * len(table)} figures", flush=True)
        shown = table if len(table) < 12 else table[~table.index.str.contains(" DS")]
        print(shown.to_string(float_format="{:.5g}".format), flush=True)
    for name in ("Validation 2, both combined", "Example 001, with replacement"):
        cost = theirs(replace(sides[name][1], as_it_sums=True, variables=("cost",)))[0]["cost"]
        print(f"{name}, as pelicun sums it: mean cost {cost.mean():.5g}, standard deviation {cost.std():.5g}")
sys.exit(int(max(gaps) > 4))
