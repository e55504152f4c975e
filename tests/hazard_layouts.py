"""One made-up hazard curve, in each layout that people download."""

import json

import numpy as np

LEVELS, RATES = [0.1, 0.4, 1.6], [0.02, 0.002, 0.00004]


def listed(values, mark=","):
    return mark.join(map(str, values))


def chances(years, factor=1):
    return (-np.expm1(-years * factor * np.array(RATES))).tolist()


def beside(first, second):
    return "".join(f"{a},{b}\n" for a, b in zip(first, second, strict=True))


TOP, ROW, HALF = listed(LEVELS), listed(RATES), listed(np.divide(RATES, 2))


def _service(measure, factor):
    parts = {"Fault": factor / 4, "Total": factor}
    data = [{"component": name, "values": {"xs": LEVELS, "ys": [k * r for r in RATES]}} for name, k in parts.items()]
    return {"imt": {"value": measure, "display": measure}, "data": data}


SERVICE = {
    "request": {"longitude": -100.5, "latitude": 30, "vs30": 760},
    "response": {"metadata": {}, "hazardCurves": [_service("PGA", 2), _service("SA0P2", 1), _service("PGV", 1)]},
}
GRIDDED = {
    "response": [
        {
            "metadata": {"site": {"longitude": -100.5, "latitude": 30}, "imt": {"value": "PGA"}, "siteClass": "BC"},
            "data": {"xs": LEVELS, "ys": RATES},
        }
    ]
}
TOOL = {"response": [{"metadata": {"imt": {"value": "PGA"}, "xvals": LEVELS}, "data": [{"yvals": RATES}]}]}
XML = f"""<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
<hazardCurves IMT="SA" saPeriod="0.3" saDamping="5.0" investigationTime="50.0" statistics="mean">
<IMLs>{listed(LEVELS, " ")}</IMLs>
<hazardCurve><gml:Point><gml:pos>10.5 45.0</gml:pos></gml:Point><poEs>{listed(chances(50), " ")}</poEs></hazardCurve>
</hazardCurves></nrml>"""
OPENQUAKE = (
    "#,,,,,\"kind='mean', investigation_time=50.0, imt='{}'\"\n"
    f"lon,lat,depth,{listed(f'poe-{x}' for x in LEVELS)}\n10.5,45,0,{listed(chances(50))}\n"
)
NSHM = (
    '"date-time: 01/02/2024, 03:04:05, (UTC)","NSHM model version: made up"\n'
    f'"lat","lon","vs30","period","statistic",{listed(f"annual poe - {x} g" for x in [*LEVELS, 10])}\n'
    f'"-41.3","174.8","400","PGA","0.9",{listed(chances(1, 3))},0.000000\n'
    f'"-41.3","174.8","400","PGA","mean",{listed(chances(1))}\n'
    f'"-41.3","174.8","400","SA(1.0)","mean",{listed(chances(1, 2))},0.000000\n'
)

# Each layout: the file, the options that it needs, and its first site, measure and unit.
LAYOUTS = {
    "plain": (f"level,rate\n{beside(LEVELS, RATES)}", {}, ("1", None, None)),
    "return periods": (f"pga [g],return period\n{beside(LEVELS, np.divide(1, RATES))}", {}, ("1", "PGA", "g")),
    "probabilities": (f"level,poe\n{beside(LEVELS, chances(30))}", {"years": 30}, ("1", None, None)),
    "plain PGV": (f"PGV [cm/s],annual rate\n{beside(LEVELS, RATES)}", {}, ("1", "PGV", "cm/s")),
    "usgs": (f"name,lon,lat,{TOP}\nA,10,45,{ROW}\n", {}, ("A", None, "g")),
    "usgs PGV": (f"name,lon,lat,{TOP}\nA,10,45,{ROW}\n", {"imt": "PGV"}, ("A", "PGV", "cm/s")),
    "wide probabilities": (f"lon,lat,{TOP}\n10,45,{listed(chances(50))}\n", {"years": 50}, ("10 45", None, "g")),
    "site alone": (f"A made-up title\nsite,{TOP}\nA,{ROW}\nB,{HALF}\n", {}, ("A", None, "g")),
    "numbered sites": (f"site,{TOP}\n7,{ROW}\n8,{HALF}\n", {}, ("7", None, "g")),
    "blank corner": (f",{TOP}\nA,{ROW}\nB,{HALF}\n", {}, ("A", None, "g")),
    "periods": (f"Period (s),{TOP}\n0,{HALF}\n0.2,{ROW}\n1,{HALF}\n", {"imt": "SA(0.2)"}, ("1", "SA(0.2)", "g")),
    "named periods": (f"T,{TOP}\nPGA,{HALF}\n1.0 s,{ROW}\n", {"imt": "SA(1)"}, ("1", "SA(1.0)", "g")),
    "measures": (f"imt,{TOP}\nPGA,{HALF}\nPGV,{ROW}\n", {"imt": "pgv"}, ("1", "PGV", "cm/s")),
    "measures in a corner": (f",{TOP}\nPGA,{ROW}\nSA(1.0),{HALF}\n", {"imt": "PGA"}, ("1", "PGA", "g")),
    "measures on top": (
        f"level [g],SA(1.0),PGA\n{beside(LEVELS, [f'{r / 2},{r}' for r in RATES])}",
        {"imt": "PGA"},
        ("1", "PGA", "g"),
    ),
    "usgs service": (json.dumps(SERVICE), {"imt": "SA(0.2)"}, ("-100.5 30", "SA(0.2)", "g")),
    "usgs service PGV": (json.dumps(SERVICE), {"imt": "PGV"}, ("-100.5 30", "PGV", "cm/s")),
    "usgs gridded": (json.dumps(GRIDDED), {}, ("-100.5 30 (class BC)", "PGA", "g")),
    "usgs tool": (json.dumps(TOOL), {}, ("1", "PGA", "g")),
    "openquake": (OPENQUAKE.format("PGA"), {}, ("10.5 45", "PGA", "g")),
    "openquake PGV": (OPENQUAKE.format("PGV"), {}, ("10.5 45", "PGV", "cm/s")),
    "openquake xml": (XML, {}, ("10.5 45", "SA(0.3)", "g")),
    "nshm": (NSHM, {"imt": "PGA"}, ("174.8 -41.3, vs30 400, mean", "PGA", "g")),
}
