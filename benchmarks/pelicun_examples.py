"""pelicun's validation cases and examples, from the files in its installed package.

What its scripts state in code, such as a demand or a damage process, is written to a file in `folder`.
"""

import json
from dataclasses import replace

import pandas as pd
from pelicun_cases import Case, installed

import bayesfrag as bf

MARGINALS = ",Units,Family,Theta_0,Theta_1\n"
PROCESS = {"1_collapse": {"DS1": "ALL_NA"}, "2_excessiveRID": {"DS1": "irreparable_DS1"}}
TO_REPLACEMENT = ",Repair\ncollapse,replacement\nirreparable,replacement\n"


def written(path, text):
    path.write_text(text)
    return path


def loss_function(folder):
    data = installed("pelicun") / "tests/validation/v0/data"
    demands = written(folder / "v0.csv", f"{MARGINALS}PFA-0-1,mps2,lognormal,0.5,0.9\n")
    return Case(data / "CMP_marginals.csv", demands, 1, repairs=(data / "loss_functions.csv",), variables=("cost",))


def damage_states(folder):
    data = installed("pelicun") / "tests/validation/v1/data"
    demands = written(folder / "v1.csv", f"{MARGINALS}PID-1-1,rad,lognormal,0.015,0.6\n")
    return Case(data / "CMP_marginals.csv", demands, 1, (data / "damage_db.csv",))


def combined(folder):
    data = installed("pelicun") / "tests/validation/v2/data"
    fixed = "".join(f"RID-1-{direction},rad,,0.005,\n" for direction in (1, 2)) + "SA_1.13-0-1,g,,1.5,\n"
    return Case(
        data / "CMP_marginals.csv",
        written(folder / "v2.csv", f"{(data / 'demand_data.csv').read_text().rstrip()}\n{fixed}"),
        1,
        ("p58", data / "additional_damage_db.csv"),
        ("p58", data / "additional_loss_functions.csv", data / "additional_consequences.csv"),
        written(folder / "process.json", json.dumps(PROCESS)),
        written(folder / "map.csv", TO_REPLACEMENT),
        correlation=1.0,
        economies="floors+states",
    )


def frame(folder):
    data = installed("pelicun") / "examples/001"
    variables = ("cost", "time", "carbon", "energy")
    return Case(data / "CMP_QNT.csv", data / "demands_s4.csv", 4, ("p58",), ("p58",), variables=variables)


def replaced_frame(folder):
    """The frame with the collapse and residual drift of pelicun's manual: components there, a Replacement here."""
    case = replace(frame(folder), variables=("cost", "time"), keeps_damage=False)
    places = {"Location": ["0", "all", "0"], "Direction": ["1", "1,2", "1"], "Units": "ea", "Theta_0": 1}
    events = pd.DataFrame(places, ["collapse", "excessiveRID", "irreparable"])
    pd.concat([pd.read_csv(case.components, index_col=0), events]).to_csv(folder / "frame.csv")
    curves = (
        "ID,Incomplete,Demand-Type,Demand-Unit,Demand-Offset,Demand-Directional,LS1-Family,LS1-Theta_0,LS1-Theta_1\n"
        "collapse,0,Spectral Acceleration|1.13,g,0,1,lognormal,1.35,0.5\n"
        "excessiveRID,0,Residual Interstory Drift Ratio,rad,0,1,lognormal,0.01,0.3\n"
        "irreparable,0,Spectral Acceleration|1.13,g,0,1,,1e10,\n"
    )
    other = combined(folder)
    for_pelicun = replace(
        case,
        components=folder / "frame.csv",
        fragility=("p58", written(folder / "events.csv", curves)),
        repairs=("p58", other.repairs[-1]),
        process=other.process,
        loss_map=other.loss_map,
        yield_drift=0.0075,
    )
    replacement = bf.risk.Replacement(
        cost=21.6e6,
        time=12_500,
        collapse=bf.Fragility(1.35, 0.5, measure="SA(1.13)", unit="g"),
        irreparable=bf.Fragility(0.01, 0.3),
        irreparable_by="storey",
        yield_drift=0.0075,
    )
    return case, for_pelicun, replacement


def hazus(folder):
    """One ID of its inventory has since been renamed in the library, and pelicun would leave it out."""
    data, library = (
        installed("pelicun") / "examples/002",
        installed("dlml") / "data/seismic/building/portfolio/Hazus v5.1",
    )
    loss_map = written(folder / "hazus.csv", ",Repair\nSTR.S1.M.MC,STR.COM1\nNSD,NSD.COM1\nNSA.MC,NSA.COM1\n")
    return Case(
        written(folder / "steel.csv", (data / "CMP_QNT.csv").read_text().replace("STR.S1M.", "STR.S1.M.")),
        data / "response.csv",
        3,
        (library / "fragility.csv",),
        (library / "consequence_repair.csv",),
        loss_map=loss_map,
        units={"PFA": "inchps2", "PFD": "inch", "PID": "unitless", "PRD": "unitless"},
    )
