"""Fault trees in the Open-PSA Model Exchange Format."""

import math
import os
from collections.abc import Callable, Iterator
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from operator import sub, truediv
from xml.etree.ElementTree import Element

from bayesfrag.display import listing
from bayesfrag.errors import InputError
from bayesfrag.formats.openquake.document import read_xml
from bayesfrag.formats.tables.guarding import FilePath
from bayesfrag.signatures import typed
from bayesfrag.systems.logic import Event, FaultTree, Gate
from bayesfrag.validation import choice, floats, nearest

_CONTAINERS = ("define-fault-tree", "model-data")
_DEFINITIONS = ("define-gate", "define-basic-event", "define-house-event", "define-parameter")
_REMARKS = ("label", "attributes")
_REFERENCES = ("gate", "basic-event", "house-event", "event")
_FIXED_INPUTS = {"not": 1, "imply": 2, "iff": 2}  # other connectives take any number from one
_ALWAYS = Gate("at least", (), 0)
_NEVER = Gate("at least", (), 1)
_ARITHMETIC: dict[str, Callable[[list[float]], float]] = {
    "add": sum,
    "mul": math.prod,
    "sub": lambda terms: reduce(sub, terms),
    "div": lambda terms: reduce(truediv, terms),
    "neg": lambda terms: -terms[0],
    "min": min,
    "max": max,
    "exponential": lambda terms: -math.expm1(-terms[0] * terms[1]),  # of a failure rate and a time
}


def _content(element: Element) -> list[Element]:
    return [child for child in element if child.tag not in _REMARKS]


def _definitions(parent: Element) -> Iterator[Element]:
    for element in _content(parent):
        if element.tag in _CONTAINERS:
            yield from _definitions(element)
        elif element.tag in _DEFINITIONS:
            yield element
        else:
            named = f" {element.get('name')!r}" if element.get("name") else ""
            raise InputError(
                f"<{element.tag}>{named} is a part of the format that bayesfrag does not apply. State its effect with "
                "gates and basic events, or remove it."
            )


def _not(event: Event) -> Gate:
    return Gate("not", (event,))


def _bound(formula: Element, name: str, most: int) -> int:
    text = formula.get(name, "").strip()
    if not text.isdecimal() or int(text) > most:
        raise InputError(f"<{formula.tag}> has {most} inputs, and {name}={text!r}. Give a whole number up to {most}.")
    return int(text)


def _connective(formula: Element, inputs: tuple[Event, ...]) -> Gate:
    """The gate for one of the format's connectives."""
    kind = formula.tag
    count = len(inputs)
    if count == 0 or (kind in _FIXED_INPUTS and count != _FIXED_INPUTS[kind]):
        raise InputError(f"<{kind}> has {count} inputs, which it cannot take. Correct it.")
    if kind in ("atleast", "cardinality") and len(set(inputs)) < count:
        raise InputError(f"<{kind}> has one input twice, which would count as two. Keep one.")
    every = Gate("at least", inputs, count)
    some = Gate("at least", inputs, 1)
    odd = Gate("odd", inputs)
    if kind == "atleast":
        return Gate("at least", inputs, _bound(formula, "min", count))
    if kind == "cardinality":
        enough = Gate("at least", inputs, _bound(formula, "min", count))
        too_many = Gate("at least", inputs, _bound(formula, "max", count) + 1)
        return Gate("at least", (enough, _not(too_many)), 2)
    if kind == "imply":
        return Gate("at least", (_not(inputs[0]), inputs[1]), 1)
    gates = {"and": every, "or": some, "xor": odd, "not": _not(inputs[0])}
    gates |= {"nand": _not(every), "nor": _not(some), "iff": _not(odd)}
    return gates[choice(kind, [*gates, "atleast", "cardinality", "imply"], "The connective")]


def _constant(element: Element) -> Gate:
    return _ALWAYS if choice(element.get("value"), ("true", "false"), "The constant") == "true" else _NEVER


class _Model:
    """The definitions of one file. Events of all kinds share one set of names, and parameters have another."""

    def __init__(self, root: Element) -> None:
        if root.tag != "opsa-mef":
            raise InputError(f"Its root is <{root.tag}>, not <opsa-mef>. Give a fault tree in the Open-PSA format.")
        self.events: dict[str, Element] = {}
        self.parameters: dict[str, Element] = {}
        for element in _definitions(root):
            known = self.parameters if element.tag == "define-parameter" else self.events
            name = element.get("name", "")
            if not name or name in known:
                raise InputError(f"The name {name!r} of a <{element.tag}> is blank or occurs twice. Give each its own.")
            known[name] = element
        self.gates: dict[str, Gate] = {}
        self.inputs = {
            name: {each.get("name", "") for each in element.iter() if self._names_gate(each)}
            for name, element in self.events.items()
            if element.tag == "define-gate"
        }

    def _names_gate(self, element: Element) -> bool:
        definition = self.events.get(element.get("name", ""))
        return element.tag in _REFERENCES and definition is not None and definition.tag == "define-gate"

    def build_gates(self) -> None:
        try:
            order = list(TopologicalSorter(self.inputs).static_order())
        except CycleError as error:
            cycle = " -> ".join(reversed(error.args[1]))
            raise InputError(f"The gates {cycle} form a cycle. A gate cannot be its own input: break it.") from None
        for name in order:
            try:
                if len(formulas := _content(self.events[name])) != 1:
                    raise InputError(f"It has {len(formulas)} formulas. Give one, such as <or> around them.")
                event = self._formula(formulas[0])
            except InputError as error:
                raise InputError(f"In the gate {name!r}: {error}") from None
            self.gates[name] = event if isinstance(event, Gate) else Gate("at least", (event,), 1)

    def _formula(self, element: Element) -> Event:
        if element.tag == "constant":
            return _constant(element)
        if element.tag in _REFERENCES:
            return self._reference(element)
        return _connective(element, tuple(map(self._formula, element)))

    def _reference(self, element: Element) -> Event:
        name = element.get("name", "")
        stated = element.get("type", element.tag)
        if name not in self.events:
            if name and stated in ("basic-event", "event"):
                return name  # a fragility may yet define it
            raise InputError(f"The {stated} {name!r} is not defined.{nearest(name, self.events)} Define it.")
        kind = self.events[name].tag.removeprefix("define-")
        if stated not in ("event", kind):
            raise InputError(f"{name!r} is used as a {stated}, and defined as a {kind}. Correct one of them.")
        if kind == "house-event":
            states = _content(self.events[name])
            return Gate("at least", (_constant(states[0]) if states else _NEVER,), 1)
        return self.gates[name] if kind == "gate" else name

    def _value(self, element: Element, within: tuple[str, ...] = ()) -> float:
        if element.tag in ("float", "int"):
            return float(floats(element.get("value", ""), "Its value"))
        if element.tag == "bool":
            return float(_constant(element) is _ALWAYS)
        if element.tag == "parameter":
            name = choice(element.get("name"), self.parameters, "The parameter")
            if name in within:
                raise InputError(f"The parameters {' -> '.join([*within, name])} form a cycle. Break it.")
            return self._only_value(self.parameters[name], (*within, name))
        if element.tag not in _ARITHMETIC:
            raise InputError(f"<{element.tag}> is an expression that bayesfrag does not apply. Give a <float>.")
        try:
            return _ARITHMETIC[element.tag]([self._value(term, within) for term in element])
        except InputError:
            raise
        except (ArithmeticError, IndexError, TypeError, ValueError):
            raise InputError(f"<{element.tag}> cannot be worked out from its terms. Correct them.") from None

    def _only_value(self, definition: Element, within: tuple[str, ...] = ()) -> float:
        if len(expressions := _content(definition)) != 1:
            raise InputError(f"{definition.get('name')!r} has {len(expressions)} expressions. Give one.")
        return self._value(expressions[0], within)

    def probabilities(self, file: str) -> tuple[dict[str, float], dict[str, str]]:
        """Those that can be read, and the faults of the others. A fault matters only if the probability is needed."""
        found = {}
        faults = {}
        for name, element in self.events.items():
            if element.tag != "define-basic-event" or not _content(element):
                continue
            try:
                if not 0 <= (value := self._only_value(element)) <= 1:
                    raise InputError(f"Its probability is {value:g}. Give one from 0 to 1.")
                found[name] = value
            except InputError as error:
                faults[name] = f"{file}, basic event {name!r}: {error}"
        return found, faults

    def top(self, stated: str | None) -> str:
        if stated is not None:
            return choice(stated, self.gates, "The top gate")
        used = set().union(*self.inputs.values())
        tops = [name for name in self.inputs if name not in used]
        if not tops:
            raise InputError("It defines no gate. Give a file with a <define-fault-tree>.")
        if len(tops) > 1:
            raise InputError(
                f"No other gate uses {listing(tops)}, so each could be the top. Name one with --top (top=)."
            )
        return tops[0]


@typed
def read_fault_tree(path: FilePath, *, top: str | None = None) -> FaultTree:
    """A fault tree from an Open-PSA file, for `systems.assess` and `systems.top_probability`.

    Args:
        path: The XML file.
        top: The gate whose event is the system's failure; by default the only one that no other gate uses.

    Returns:
        The tree, with the `probabilities` of its basic events.

    Examples:
        >>> import bayesfrag as bf
        >>> tree = bf.formats.read_fault_tree("data/station/tree.xml")
        >>> tree.name, tree.probabilities["operator"]
        ('no-cooling', 0.05)
    """
    name = os.fspath(path)
    root = read_xml(path)
    try:
        model = _Model(root)
        model.build_gates()
        chosen = model.top(top)
        return FaultTree(chosen, model.gates[chosen], *model.probabilities(name))
    except InputError as error:
        raise InputError(str(error), place=name) from None
    except RecursionError:
        raise InputError(
            "Its formulas are nested too deeply. Give the inner ones gates of their own.", place=name
        ) from None
