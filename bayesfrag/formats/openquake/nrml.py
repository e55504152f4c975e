"""OpenQuake fragility models (NRML), continuous and discrete, in the layouts of versions 0.4 and 0.5."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from bayesfrag.capacity.families import get_family
from bayesfrag.capacity.fragility import DemandLimits, Fragility
from bayesfrag.capacity.state_names import bare_name, listing, padded_names
from bayesfrag.capacity.tabulated import FallingCurveError, TabulatedFragility
from bayesfrag.capacity.units import measure_name, usual_unit
from bayesfrag.errors import DataWarning, InputError, warn
from bayesfrag.formats.openquake.document import numbers_in, read_xml
from bayesfrag.formats.tables.guarding import FilePath
from bayesfrag.validation import Floats, choice, non_negative, positive

NAMESPACE = "http://openquake.org/xmlns/nrml/0.5"
_TABLE_LEVELS = 200
_LOWEST_LEVEL = 1e-4  # of the median
_LEAST_PROBABILITY = 1e-9
_WIDEST_STEP = 0.03  # in log demand
_LEAST_LEVEL = 1e-10  # OpenQuake puts this for a level or a noDamageLimit of 0, and ramps a table up from it


@dataclass(frozen=True, eq=False)
class FragilityModel:
    """A file's limit `states`, and its `functions` by ID. A function is checked only when its curve is asked for."""

    name: str
    states: tuple[str, ...]
    functions: Mapping[str, Element]

    @classmethod
    def read(cls, path: FilePath) -> "FragilityModel":
        """The model in a file."""
        name = os.fspath(path)
        root = read_xml(path)
        states = (root.findtext(".//limitStates") or "").replace(",", " ").split()
        functions: dict[str, Element] = {}
        for function in (*root.iter("fragilityFunction"), *root.iter("ffs")):
            label = (function.get("id") or function.findtext("taxonomy") or "").strip()
            if label in functions or not label:
                raise InputError(
                    f"{name}, function {label!r}: the ID is blank or occurs twice. Keep one function for each, of one "
                    "measure."
                )
            functions[label] = function
        if not states or not functions:
            raise InputError(f"{name} has no limitStates or no fragility function. Give an NRML fragilityModel.")
        return cls(name, tuple(states), functions)

    @property
    def measures(self) -> set[str]:
        """The measures that the functions read."""
        elements = (element for function in self.functions.values() for element in function.iter())
        return {str(measure_name(text)) for each in elements for key, text in each.items() if key.lower() == "imt"}

    def curve(self, label: str) -> Fragility:
        """The curve of one function."""
        function = self.functions[choice(label, self.functions, f"In {self.name}, the fragility function")]
        try:
            return _function(function, list(self.states))
        except InputError as error:
            kind = FallingCurveError if isinstance(error, FallingCurveError) else InputError
            raise kind(f"{self.name}, function {label!r}: {error}") from None


def read_nrml(path: FilePath) -> dict[str, Fragility]:
    """Every function of a fragility model, by ID or taxonomy. One that falls is left out, with a warning."""
    model = FragilityModel.read(path)
    found = {}
    falling = []
    for label in model.functions:
        try:
            found[label] = model.curve(label)
        except FallingCurveError as error:
            falling.append(str(error))
    if not found:
        raise InputError(falling[0])
    for message in falling:
        warn(f"{message} This function was left out.", "rows-left-out")
    return found


def _are_numbered(states: Sequence[str]) -> bool:
    """Whether limit states are only numbered, as in ds1 ds2, or cannot be told apart by their names."""
    are_distinct = len({state.casefold() for state in states}) == len(states)
    return not are_distinct or all(re.fullmatch(rf"\D*{k}", state) for k, state in enumerate(states, 1))


def _axis_and_parts(function: Element, states: list[str]) -> tuple[Element, list[Element]]:
    """A function's element of intensities, and its element for each limit state."""
    axis = next((child for child in function if child.tag in ("imls", "IML")), None)
    parts = [child for child in function if child.tag in ("params", "poes", "ffc", "ffd")]
    if axis is None or [part.get("ls") for part in parts] != states or len({part.tag for part in parts}) > 1:
        raise InputError(f"it needs its imls, and one entry for each limit state in order: {' '.join(states)}.")
    return axis, parts


def _discrete(axis: Element, parts: list[Element], no_damage: float, labels: dict[str, Any]) -> Fragility:
    levels = numbers_in(axis, "imls")
    columns = [numbers_in(part if part.tag == "poes" else part.find("poEs"), "poes") for part in parts]
    if any(len(column) != len(levels) for column in columns) or not len(levels):
        raise InputError(f"it has {len(levels)} levels, and another number of probabilities. Give one per level.")
    table = np.column_stack(columns)
    limits = None
    no_damage = no_damage or _LEAST_LEVEL
    if levels[0] == 0 and len(levels) > 1 and levels[1] > _LEAST_LEVEL:
        levels[0] = _LEAST_LEVEL
    if no_damage < levels[0]:
        levels = np.append(no_damage, levels)
        table = np.vstack([np.zeros(len(parts)), table])
    elif no_damage > levels[0]:
        limits = DemandLimits(no_damage=float(np.nextafter(no_damage, 0)))
    return TabulatedFragility(levels, table, limits=limits, **labels)


def _continuous(given: dict[str, str], parts: list[Element], no_damage: float, labels: dict[str, Any]) -> Fragility:
    """NRML states a lognormal curve by its mean and its standard deviation on the linear scale."""
    choice(given.get("shape", given.get("type", "logncdf")), ("logncdf", "lognormal"), "the shape")
    holders = [part if part.tag == "params" else next(part.iter("params"), part) for part in parts]
    mean = positive([holder.get("mean", "nan") for holder in holders], "mean")
    sd = positive([holder.get("stddev", "nan") for holder in holders], "stddev")
    low = float(non_negative(given.get("miniml", "nan"), "minIML"))
    high = float(non_negative(given.get("maximl", "nan"), "maxIML"))
    if low >= high:
        raise InputError("minIML is not below maxIML. Correct them.")
    with np.errstate(over="ignore"):
        variance = np.log1p((sd / mean) ** 2)
    median, beta = mean * np.exp(-variance / 2), np.sqrt(variance)
    return Fragility([median], [beta], limits=DemandLimits(low, high, no_damage), **labels)


def _function(function: Element, states: list[str]) -> Fragility:
    axis, parts = _axis_and_parts(function, states)
    given = {key.lower(): value for element in (function, axis) for key, value in element.attrib.items()}
    measure = measure_name(given.get("imt"))
    no_damage = float(non_negative(given.get("nodamagelimit", 0), "noDamageLimit"))
    unit = usual_unit(measure) and (given.get("imlunit") or usual_unit(measure))
    labels = {"measure": measure, "unit": unit, "state_names": () if _are_numbered(states) else states}
    if parts[0].tag in ("poes", "ffd"):
        return _discrete(axis, parts, no_damage, labels)
    return _continuous(given, parts, no_damage, labels)


def numbers_text(values: Floats) -> str:
    """Numbers as NRML lists them, with every digit."""
    return " ".join(map(repr, np.ravel(values).tolist()))


def _corners(curve: TabulatedFragility) -> Floats:
    """The levels between which a table is linear, from the first at which it may be above zero."""
    start = np.nextafter(curve.limits.no_damage, np.inf) if curve.limits else 0.0
    start = max(start, curve.levels[0], _LEAST_LEVEL)
    return np.append(start, curve.breakpoints[curve.breakpoints > start])


def _levels(curve: Fragility, pair: Fragility, highest: float) -> Floats:
    """The levels at which to tabulate the mean curve. They cover its lower tail, which may dominate a failure rate."""
    trial = np.geomspace(_LOWEST_LEVEL * pair.median.min(), highest, _TABLE_LEVELS)
    matters = np.asarray(curve.exceedance(trial).mean(axis=0)).max(axis=1) > _LEAST_PROBABILITY
    lowest = trial[max(int(matters.argmax()) - 1, 0)]
    return np.geomspace(lowest, highest, max(_TABLE_LEVELS, round(np.log(highest / lowest) / _WIDEST_STEP)))


def _add_function(model: Element, name: str, curve: Fragility, states: Sequence[str]) -> None:
    if curve.n_damage_states > curve.n_limit_states:
        warn(
            f"NRML has no place for the damage-state shares of {name}: only its limit states were written.", DataWarning
        )
    pair = curve.predictive()
    ends = get_family(pair.family).capacity(np.array([-6.0, 6.0]), pair.median[..., None], pair.beta[..., None])
    lowest, highest = float(ends.min()), float(ends.max())
    if isinstance(curve, TabulatedFragility):
        _add_discrete(model, name, curve, states, _corners(curve))
    elif curve.family != "lognormal":
        _add_discrete(model, name, curve, states, _levels(curve, pair, highest))
    else:
        limits = curve.limits or DemandLimits(lowest, highest)
        bounds = {"minIML": limits.lowest or lowest, "maxIML": highest if np.isinf(limits.highest) else limits.highest}
        if limits.no_damage:
            bounds["noDamageLimit"] = limits.no_damage
        function = SubElement(model, "fragilityFunction", id=name, format="continuous", shape="logncdf")
        SubElement(function, "imls", {key: repr(float(x)) for key, x in bounds.items()}, imt=str(curve.measure))
        means = pair.median[0] * np.exp(pair.beta[0] ** 2 / 2)
        deviations = means * np.sqrt(np.expm1(pair.beta[0] ** 2))
        for state, mean, deviation in zip(states, means, deviations, strict=True):
            SubElement(function, "params", ls=state, mean=numbers_text(mean), stddev=numbers_text(deviation))


def _add_discrete(model: Element, name: str, curve: Fragility, states: Sequence[str], levels: Floats) -> None:
    """Add the mean curve as a table at these levels."""
    function = SubElement(model, "fragilityFunction", id=name, format="discrete")
    # With no limit stated, OpenQuake would ramp up to the first level, below which the curve is zero.
    axis = SubElement(function, "imls", imt=str(curve.measure), noDamageLimit=numbers_text(levels[0]))
    axis.text = numbers_text(levels)
    for state, column in zip(states, curve.exceedance(levels).mean(axis=0).T, strict=True):
        SubElement(function, "poes", ls=state).text = numbers_text(column)


def _limit_states(curves: Mapping[str, Fragility]) -> list[str]:
    """The curves' own names for their states, each as one word; ds1, ds2 and so on where they have none."""
    size = max(curve.n_limit_states for curve in curves.values())
    numbered = [f"ds{k}" for k in range(1, size + 1)]
    named = {tuple(map(bare_name, curve.state_names)): curve.state_names for curve in curves.values()}
    named.pop((), None)
    if len(named) > 1:
        each = "; ".join(map(listing, named.values()))
        warn(
            f"In NRML all curves have the same limit states, and these name theirs differently ({each}). They were "
            "written by number. Export them apart, or name the states with states=.",
            "state-names",
        )
    if len(named) != 1:
        return numbered
    (state_names,) = named.values()
    names = padded_names(state_names, size)
    words = [re.sub(r"[^\w-]+", "_", name) or number for name, number in zip(names, numbered, strict=True)]
    if len(set(words)) == size and all(word.isascii() for word in words):
        return words
    warn(
        f"NRML needs a different word in ASCII for each limit state, so {listing(names)} were written by number. "
        "Name them with states=.",
        "state-names",
    )
    return numbered


def nrml_text(curves: Mapping[str, Fragility], states: Sequence[str] | None) -> str:
    """A fragility model in NRML 0.5. Lognormal curves are continuous, and all others tables of the mean curve."""
    sizes = {curve.n_limit_states for curve in curves.values()}
    states = _limit_states(curves) if states is None else states
    if sizes != {len(set(states))} or not all(re.fullmatch(r"[\w-]+", state, re.ASCII) for state in states):
        raise InputError(
            "In NRML all curves have the same limit states, each named by one word. Export them apart, or rename."
        )
    root = Element("nrml", xmlns=NAMESPACE)
    model = SubElement(root, "fragilityModel", id="bayesfrag", assetCategory="buildings", lossCategory="structural")
    SubElement(model, "description").text = "Predictive fragility curves from bayesfrag"
    SubElement(model, "limitStates").text = " ".join(states)
    for name, curve in curves.items():
        _add_function(model, name, for_openquake(name, curve), states)
    return document_text(root)


def for_openquake(name: str, curve: Fragility) -> Fragility:
    """A curve in OpenQuake's unit for its measure. An ID or a measure that OpenQuake would refuse is an error."""
    if not name.strip() or re.search("[#'\"]", name) or not name.isprintable():
        raise InputError(f"The ID {name!r} is blank or holds #, ' or \", which OpenQuake refuses. Rename it.")
    if curve.measure == "SA" or not str(curve.measure).isprintable():
        raise InputError("OpenQuake needs a measure such as PGA or, with its period, SA(1.0). State it so.")
    if (unit := usual_unit(curve.measure)) is not None:
        return curve.to(unit)
    warn(f"NRML records no unit, and OpenQuake may not know {curve.measure}: {name} is in {curve.unit}.", DataWarning)
    return curve


def document_text(root: Element) -> str:
    """An XML file's text."""
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'
