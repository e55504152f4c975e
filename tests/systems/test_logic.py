"""Trees of fixed probabilities: against enumeration, against the Aralia set, and as files. Small ones are made up."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bayesfrag as bf
from bayesfrag.systems import all_of, any_of, at_least, top_probability

TRUTH = {
    "and": all,
    "or": any,
    "xor": lambda x: sum(x) % 2 == 1,
    "nand": lambda x: not all(x),
    "nor": lambda x: not any(x),
    "not": lambda x: not x[0],
    "iff": lambda x: x[0] == x[1],
    "imply": lambda x: x[1] or not x[0],
    'atleast min="2"': lambda x: sum(x) >= 2,
    'cardinality min="1" max="2"': lambda x: 1 <= sum(x) <= 2,
}


def tree_file(folder, gates, data=""):
    (folder / "t.xml").write_text(
        f'<opsa-mef><define-fault-tree name="t">{gates}</define-fault-tree><model-data>{data}</model-data></opsa-mef>'
    )
    return folder / "t.xml"


def gate(name, formula):
    return f'<define-gate name="{name}">{formula}</define-gate>'


def event(name, expression):
    return f'<define-basic-event name="{name}">{expression}</define-basic-event>'


@pytest.mark.parametrize("seed", range(25))
def test_a_random_tree_agrees_with_enumeration(seed, tmp_path):
    rng = np.random.default_rng(seed)
    chances, gates = dict(zip("abcdefg", rng.uniform(0, 0.9, 7).tolist(), strict=True)), {}
    for number in range(8):
        kind = list(TRUTH)[rng.integers(len(TRUTH))]
        size = {"not": 1, "iff": 2, "imply": 2}.get(kind, rng.integers(3, 5))
        gates[f"G{number}"] = kind, rng.choice([*chances, *gates], size, replace=False)
    expected = 0.0
    for pattern in itertools.product([False, True], repeat=7):
        state = dict(zip(chances, pattern, strict=True))
        for name, (kind, inputs) in gates.items():
            state[name] = bool(TRUTH[kind]([state[each] for each in inputs]))
        expected += state["G7"] * np.prod([p if state[name] else 1 - p for name, p in chances.items()])
    text = "".join(
        gate(name, f"<{kind}>" + "".join(f'<event name="{each}"/>' for each in inputs) + f"</{kind.split()[0]}>")
        for name, (kind, inputs) in reversed(gates.items())
    )
    data = "".join(event(name, f'<float value="{p}"/>') for name, p in chances.items())
    assert top_probability(bf.formats.read_fault_tree(tree_file(tmp_path, text, data), top="G7")) == pytest.approx(
        expected
    )


def test_parameters_expressions_and_house_events_are_applied(tmp_path):
    formula = '<or><and><house-event name="on"/><basic-event name="a"/></and><house-event name="off"/></or>'
    data = (
        event("a", '<mul><parameter name="p"/><exponential><float value="1e-3"/><int value="24"/></exponential></mul>')
        + '<define-parameter name="p"><float value="0.5"/></define-parameter>'
        + '<define-house-event name="on"><constant value="true"/></define-house-event><define-house-event name="off"/>'
    )
    tree = bf.formats.read_fault_tree(tree_file(tmp_path, gate("top", formula), data))
    assert top_probability(tree) == pytest.approx(0.5 * (1 - np.exp(-0.024)))


A, HALF = '<basic-event name="a"/>', event("a", '<float value="0.5"/>')


@pytest.mark.parametrize(
    ("gates", "data", "message"),
    [
        (
            gate("g", '<gate name="h"/>') + gate("h", f'<or>{A}<gate name="g"/></or>'),
            HALF,
            r"(g -> h -> g|h -> g -> h)",
        ),
        (gate("g", '<gate name="h"/>'), "", "gate 'h' is not defined"),
        (gate("g", A), "", "'a' have no probability and no fragility"),
        (gate("g", A), event("a", "<lognormal-deviate/>"), "basic event 'a': <lognormal-deviate>"),
        (gate("g", A), event("a", '<float value="1.5"/>'), "'a': Its probability is 1.5"),
        (gate("g", A) + '<define-CCF-group name="pumps"/>', HALF, "<define-CCF-group> 'pumps'"),
        (gate("g", A) + gate("h", A), HALF, "uses g, h, so each could be the top"),
        (gate("g", A), HALF + HALF, "'a' of a <define-basic-event> is blank or occurs twice"),
        (gate("g", f'<atleast min="2">{A}</atleast>'), HALF, "gate 'g': <atleast> has 1 inputs"),
    ],
)
def test_a_fault_is_named(tmp_path, gates, data, message):
    with pytest.raises(bf.InputError, match=message):
        top_probability(bf.formats.read_fault_tree(tree_file(tmp_path, gates, data)))


def test_a_diagram_that_passes_the_limit_stops_cleanly():
    chances = {f"e{k}": 0.5 for k in range(60)}
    with pytest.raises(bf.InputError, match="limit of 500 nodes"):
        top_probability(at_least(30, list(chances)), chances, max_nodes=500)


def test_little_memory_lowers_the_limit_and_refuses_no_tree_that_fits(monkeypatch):
    monkeypatch.setattr("bayesfrag.systems.diagram.usable_memory", lambda: 50_000)
    chances = {f"e{k}": 0.5 for k in range(60)}
    assert top_probability(all_of("a", "b"), {"a": 0.5, "b": 0.5}) == 0.25
    with pytest.raises(bf.InputError, match=r"limit of 500 nodes.*all that the memory allows"):
        top_probability(at_least(30, list(chances)), chances)


def test_a_very_deep_tree_needs_no_recursion():
    top = all_of("e0")
    for k in range(1, 1500):
        top = any_of(f"e{k}", top)
    assert top_probability(top, {f"e{k}": 1e-3 for k in range(1500)}) == pytest.approx(1 - 0.999**1500)


@pytest.mark.parametrize(
    "names",
    [
        ["baobab1", "das9204", "das9209", "das9601", "isp9605"],
        pytest.param(None, marks=[pytest.mark.slow, pytest.mark.engines]),
    ],
)
def test_the_aralia_trees_have_their_exact_probabilities(shared, names):
    folder = shared / "systems" / "aralia"
    expected = pd.read_csv(folder / "expected.csv", index_col="tree")["probability"]
    for name in names or expected.index:
        found = top_probability(bf.formats.read_fault_tree(folder / f"{name}.xml"))
        assert found == pytest.approx(expected[name], rel=1e-5, abs=0), name
