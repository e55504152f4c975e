"""Every complete row of the P-58 and Hazus libraries, in pelicun before and after our export, under one seed.

The two tables of hurricanes have 25,820 rows each, of which every hundredth is taken. pelicun itself refuses those of
their rows whose distribution function has a flat stretch, so these are left out.
"""

import tempfile
from pathlib import Path

import dlml
import numpy as np
import pandas as pd
from pelicun_cases import Case, theirs

import bayesfrag as bf
from bayesfrag.damage.demands import FLOOR_MEASURES
from bayesfrag.formats.pelicun.vocabulary import known_unit

DATA = Path(dlml.__file__).parent / "data"
REALIZATIONS, MOST_ROWS = 200, 1000


def demands_for(curves):
    """Each measure about its curves' medians, and different at every place, so that a wrong offset would show."""
    rng, columns = np.random.default_rng(1), {}
    for measure in {curve.measure for curve in curves.values()}:
        its = [curve for curve in curves.values() if curve.measure == measure]
        middle = np.median([curve.to(its[0].unit).median[0, 0] for curve in its])
        name = measure.replace("(", "_").removesuffix(")")
        for location in range(0 if measure in FLOOR_MEASURES else 1, 3):
            for direction in (1, 2):
                values = middle * rng.lognormal(0, 1, REALIZATIONS)
                columns[f"{name}-{location}-{direction}"] = [known_unit(its[0].unit), *values]
    return pd.DataFrame(columns, ["Units", *range(REALIZATIONS)])


def has_flat_stretch(cell):
    return "|" in str(cell) and (np.diff(np.array(cell.partition("|")[2].split(","), dtype=float)) <= 0).any()


for path in sorted(path for path in DATA.rglob("fragility.csv") if "P-58" in str(path) or "Hazus" in str(path)):
    rows = pd.read_csv(path, dtype=str)
    rows = rows[:: 100 if len(rows) > MOST_ROWS else 1]
    rows = rows[~rows.filter(like="Theta_0").map(has_flat_stretch).any(axis=1)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rows.to_csv(original := folder / "theirs.csv", index=False)
        curves = dict(bf.formats.read_fragilities(original))
        bf.export(curves, folder / "ours.csv", to="pelicun")
        stock = pd.DataFrame({"Units": "ea", "Location": 1, "Direction": 1, "Theta_0": 1}, list(curves))
        stock.to_csv(folder / "components.csv")
        demands_for(curves).to_csv(folder / "demands.csv")
        files = folder / "components.csv", folder / "demands.csv"
        cases = [Case(*files, 2, (table,), realizations=REALIZATIONS) for table in (original, folder / "ours.csv")]
        before, after = ({name: x for name, x in found.items() if " DS" in name} for found in theirs(*cases))
    nothing = np.zeros(REALIZATIONS)
    unlike = sum((before.get(name, nothing) != after.get(name, nothing)).sum() for name in {*before, *after})
    damaged = sum(values.sum() for values in before.values()) / len(curves) / REALIZATIONS
    print(f"{path.parent.relative_to(DATA)}: {len(curves)} rows, {damaged:.0%} damaged, {unlike} outcomes differ")
