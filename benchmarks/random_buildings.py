"""Small made-up buildings that draw on all that pelicun's files can state, run by both tools.

Arguments: the number of buildings (50) and the seed (1). Exits with 1 if a gap is wider than chance allows.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from pelicun_cases import Case, compared, ours, theirs, widest
from scipy import stats

OURS, THEIRS = 100_000, 4000
# Each type's long names, and a usual size of it in each of some units.
DEMANDS = {
    "PID": (("Story Drift Ratio", "Peak Interstory Drift Ratio"), {"rad": 0.02, "unitless": 0.02}),
    "PFA": (("Peak Floor Acceleration",), {"g": 0.5, "mps2": 4.9, "inps2": 193.0}),
    "PWS": (("Peak Gust Wind Speed",), {"mph": 110.0, "mps": 49.0}),
    "PIH": (("Peak Inundation Height",), {"ft": 4.0, "m": 1.2}),
}
QUANTITIES = {"ea": ("1 EA", 5), "ft": ("100 LF", 300), "m2": ("100 SF", 40)}  # priced per, and a usual amount
VARIABLES = {"Cost": "USD", "Time": "worker_day", "Carbon": "kg", "Energy": "MJ"}
EXPRESSIONS = ("X1", "X1*3/2", "(X1+X2)/2", "sqrt(X1^2+X2^2)")


def listed(values):
    return ",".join(f"{x:.4g}" for x in values)


class Maker:
    def __init__(self, rng):
        self.rng, self.storeys = rng, int(rng.integers(1, 4))
        self.has_expressions = rng.random() < 0.3  # pelicun then needs one in every row
        self.rare_family = self.pick("multilinear_CDF", "weibull")  # pelicun fails on both in one table
        self.names = [f"part.{i}" for i in range(rng.integers(3, 6))]
        self.states, self.single_block = {}, set()

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def law(self, centre, *families):
        family, spread = self.pick(*families), self.rng.uniform(0.2, 0.5)
        low = centre * self.rng.uniform(0.4, 0.8)
        first, second = {
            "": (centre, None),
            "uniform": (low, 2 * centre - low),
            "normal_std": (centre, spread * centre),
            "weibull": (centre, 1 / spread),
            "multilinear_CDF": (f"{listed([low, centre, 2 * centre])}|0,{self.rng.uniform(0.3, 0.7):.2f},1", None),
        }.get(family, (centre, spread))
        cuts = family in ("lognormal", "normal", "normal_std", "weibull") and self.rng.random() < 0.4
        lower, upper = self.pick((low, None), (None, 1.4 * centre), (low, 1.4 * centre)) if cuts else (None, None)
        return {"Family": family, "Theta_0": first, "Theta_1": second, "TruncateLower": lower, "TruncateUpper": upper}

    def demands(self):
        rows = {}
        for kind, (_, sizes) in DEMANDS.items():
            unit = self.pick(*sizes)
            for location in range(self.storeys + 2):
                for direction in (1, 2):
                    centre = sizes[unit] * self.rng.uniform(0.7, 1.3)
                    law = self.law(centre, "lognormal", "lognormal", "normal", "normal_std", "uniform")
                    rows[f"{kind}-{location}-{direction}"] = {"Units": unit} | law
        return pd.DataFrame(rows.values(), rows.keys())

    def reading(self, kind):
        names, sizes = DEMANDS[kind]
        unit = self.pick(*sizes)
        row = {"Demand-Type": self.pick(*names), "Demand-Unit": unit, "Demand-Offset": self.pick(0, 0, 1)}
        return row | {"Demand-Directional": self.pick(1, 1, 0)}, sizes[unit]

    def fragility(self, name):
        kind, families = self.pick(*DEMANDS), ["lognormal", "lognormal", "normal", "normal_std", "uniform", ""]
        row, size = self.reading(kind)
        if self.has_expressions:
            row["Demand-Expression"] = self.pick(*EXPRESSIONS)
            if "X2" in row["Demand-Expression"]:
                second = {"Type": row["Demand-Type"], "Offset": 1 - row["Demand-Offset"], "Directional": 1}
                row |= {f"Demand2-{key}": value for key, value in second.items()}
        if self.rare_family == "multilinear_CDF" and self.rng.random() < 0.5:  # it fails on this in a second block
            families += [self.rare_family] * 4
            self.single_block.add(name)
        if self.rare_family == "weibull" and kind == "PID":  # and on this in any unit
            families += [self.rare_family] * 6
            row["Demand-Unit"] = None
        self.states[name] = 0
        for k in range(self.rng.integers(1, 4)):
            split = self.pick("", "", "0.75 | 0.25", "0.5 | 0.25 | 0.25")
            law = self.law(size * (0.9 + 0.35 * k), *families) | {"DamageStateWeights": split}
            row |= {f"LS{k + 1}-{key}": value for key, value in law.items()}
            self.states[name] += split.count("|") + 1
        return {"Incomplete": 0} | row

    def item(self, name, unit):
        law = self.law(QUANTITIES[unit][1] * self.rng.uniform(0.5, 2), "", "", "lognormal", "normal", "uniform")
        if law["Family"] == "normal":  # pelicun would draw negative quantities
            law["TruncateLower"] = law["TruncateLower"] or 0.0
        place = {"Location": self.pick("all", "all", "1", "top"), "Direction": self.pick("1,2", "1", "2", "0")}
        blocks = 1 if name in self.single_block else self.pick(1, 2, 4)
        return {"ID": name, "Units": unit, **place, "Blocks": blocks} | law

    def deviation(self, *families):
        family = self.pick(*families)
        return {"Family": family, "Theta_1": self.rng.uniform(0.1, 0.6) if family else None}

    def repairs(self, name, unit, states):
        for variable, dv_unit in VARIABLES.items():
            row = {
                "ID": f"{name}-{variable}",
                "Incomplete": 0,
                "Quantity-Unit": QUANTITIES[unit][0],
                "DV-Unit": dv_unit,
            }
            families = self.pick([""], ["normal", "lognormal"], ["normal", "lognormal"])  # pelicun cannot mix these
            for k in range(states):
                median = self.rng.uniform(50, 150) * (k + 1) * (200 if name == "replacement" else 1)
                law = self.deviation(*families) | {
                    "Theta_0": self.pick(f"{median:.4g}", f"{listed([median, median / 2])}|2,12")
                }
                row |= {f"DS{k + 1}-{key}": value for key, value in law.items()}
            yield row

    def functions(self, name):
        row, size = self.reading(self.pick(*DEMANDS))
        for variable, dv_unit in VARIABLES.items():
            curve = (
                f"0,0,{listed(np.cumsum(self.rng.uniform(10, 100, 3)))}|{listed(size * np.array([-9, 0.5, 1, 2, 99]))}"
            )
            law = {
                f"LossFunction-{key}": value
                for key, value in (self.deviation("", "normal", "lognormal") | {"Theta_0": curve}).items()
            }
            yield {"ID": f"{name}-{variable}", "DV-Unit": dv_unit} | row | law

    def process(self):
        tasks = {}
        for number in range(1, self.rng.integers(2, 4)):
            source, target = self.rng.choice(self.names, 2, replace=False)
            outcome = self.pick("NA", "DS0", f"DS{self.states[target]}", "DS1")
            event = f"DS{self.rng.integers(self.states[source] + 1)}"
            tasks[f"{number}_{source}{self.pick('', '-LOC')}"] = {event: [f"{target}_{outcome}"]}
        return tasks | {"9_collapse": {"DS1": "ALL_NA"}}

    def case(self, folder, seed):
        curves = {name: self.fragility(name) for name in self.names}
        row, size = self.reading("PFA")
        row |= {"Incomplete": 0, "LS1-Family": "lognormal", "LS1-Theta_0": 2.5 * size, "LS1-Theta_1": 0.4}
        curves["collapse"] = row | ({"Demand-Expression": "X1"} if self.has_expressions else {})
        units = {name: self.pick(*QUANTITIES) for name in [*self.names, "contents"]}
        items = [self.item(name, units[name]) for name in [*units, self.names[0]]]
        items.append({"ID": "collapse", "Units": "ea", "Location": 1, "Direction": 1, "Blocks": 1, "Theta_0": 1})
        priced = {name: self.pick(name, f"other.{name}") for name in self.names}
        repairs = [row for name in self.names for row in self.repairs(priced[name], units[name], self.states[name])]
        tables = {
            "components": pd.DataFrame(items).set_index("ID"),
            "demands": self.demands(),
            "fragility": pd.DataFrame(curves.values(), curves.keys()).rename_axis("ID"),
            "repairs": pd.DataFrame([*repairs, *self.repairs("replacement", "ea", 1)]).set_index("ID"),
            "functions": pd.DataFrame(self.functions("contents")).set_index("ID"),
            "map": pd.DataFrame({"Repair": priced | {"collapse": "replacement"}}),
        }
        folder.mkdir()
        for name, table in tables.items():
            table.to_csv(folder / f"{name}.csv")
        (folder / "process.json").write_text(json.dumps(self.process()))
        return Case(
            folder / "components.csv",
            folder / "demands.csv",
            self.storeys,
            (folder / "fragility.csv",),
            (folder / "repairs.csv", folder / "functions.csv"),
            folder / "process.json",
            folder / "map.csv",
            correlation=self.pick(0.0, 0.5, 0.9),
            variables=tuple(map(str.lower, VARIABLES)),
            realizations=THEIRS,
            seed=seed,
        )


def main(number=50, seed=1):
    with tempfile.TemporaryDirectory() as scratch:
        cases = [
            Maker(np.random.default_rng([seed, i])).case(Path(scratch) / str(i), 1000 * seed + i) for i in range(number)
        ]
        tables = [compared(ours(case, OURS), found) for case, found in zip(cases, theirs(*cases), strict=True)]
    table = pd.concat(tables, keys=range(number))
    gaps = table[["gap of means", "gap of variances"]]
    limit = stats.norm.isf(0.01 / 2 / gaps.size)
    print(table.loc[gaps.abs().max(axis=1).nlargest(5).index].to_string(float_format="{:.4g}".format))
    print(f"{number} buildings, {gaps.size:,} figures: at most {widest(table):.1f} standard errors apart.")
    typical = np.sqrt((gaps**2).mean(axis=None))
    print(f"Chance passes {limit:.1f} in one run of a hundred. Root mean square gap: {typical:.2f}.")
    return int(widest(table) > limit)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
