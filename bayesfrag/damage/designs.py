"""Simulate several designs of one building on common random numbers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayesfrag.capacity.dependence import Dependence, Weights, as_dependence
from bayesfrag.damage.building import Building
from bayesfrag.damage.demands import Demands
from bayesfrag.damage.exposure import Exposure
from bayesfrag.damage.result import Damage, Settings, checked_realizations
from bayesfrag.damage.sampler import Sampler
from bayesfrag.damage.simulation import prepared, run_simulation
from bayesfrag.errors import InputError, gathered_notices, held_notices
from bayesfrag.keeping import with_notices
from bayesfrag.progress import tracked
from bayesfrag.validation import choice, positive, resolve_seed

Shaking = Demands | Mapping[float, Demands]


def _by_intensity(demands: Shaking, intensity: float | None) -> dict[float | None, Demands]:
    if not isinstance(demands, Mapping):
        return {None if intensity is None else float(positive(intensity, "intensity")): demands}
    if intensity is not None or not demands:
        raise InputError("Give the demands by intensity, or one Demands with its intensity=, not both.")
    positive(list(demands), "The intensities")
    return {float(level): demands[level] for level in sorted(demands)}


def simulate_designs(
    designs: Mapping[str, Building | tuple[Building, Shaking]],
    demands: Shaking,
    *,
    dependence: Dependence | Weights = "recommended",
    realizations: int = 10_000,
    repeats: int = 50,
    seed: int | None = None,
    intensity: float | None = None,
    threads: int | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Each design's Damage or, where `demands` maps intensities to Demands, its Damage at each intensity.

    In each realization, all designs take the same draw of any curve or weights that they share. They also meet the same
    demands and the same chance in each block, as far as their inventories list like rows in like order, so that their
    difference holds little noise.

    Args:
        designs: By name, a Building, or a pair of one and its own demands.
        demands: Demands, or a mapping from intensity to Demands.
        dependence: How capacities are correlated: a Dependence, or the weights that make one.
        realizations: The number of realizations.
        repeats: So many realizations in a row share their draws of the curves and weights.
        seed: Repeats a run.
        intensity: The intensity of a single set of demands, in `unit`.
        threads: The number of threads. It alters no result.
        **options: `measure`, `unit`, `incremental`, `nondirectional` and `stratified`, as for `simulate`.

    Returns:
        By name, a Damage or a mapping from intensity to Damage.

    Examples:
        >>> import bayesfrag as bf, pandas as pd
        >>> inventory = pd.DataFrame({"ID": ["pump"], "Location": 1, "Direction": 1, "Theta_0": 1})
        >>> curves = {"loose": bf.Fragility(0.4, 0.5), "anchored": bf.Fragility(1.2, 0.5)}
        >>> designs = {name: bf.read_building(inventory, fragility={"pump": c}) for name, c in curves.items()}
        >>> damage = bf.risk.simulate_designs(designs, bf.Demands.fixed({"PFA-0-1": 0.6}), seed=1)
        >>> bool((damage["anchored"].damaged_blocks() <= damage["loose"].damaged_blocks()).all())
        True
    """
    if not isinstance(designs, Mapping) or not designs:
        raise InputError("Give the designs by name, as in {'as built': building, 'anchored': other}.")
    for name in options:
        choice(name, ("measure", "unit", "incremental", "nondirectional", "stratified"), "The option")
    pairs = {name: own if isinstance(own, tuple) else (own, demands) for name, own in designs.items()}
    shaking = {name: _by_intensity(own, intensity) for name, (_, own) in pairs.items()}
    if len({tuple(levels) for levels in shaking.values()}) > 1:
        raise InputError("The designs have demands at different intensities. Give all of them the same ones.")
    with gathered_notices() as of_dependence:
        dependence = as_dependence(dependence)
    options = {"nondirectional": None} | options
    common = Settings(checked_realizations(realizations), resolve_seed(seed), repeats, **options)
    samplers = []
    with held_notices():  # each simulation gives its own
        for name, (building, _) in pairs.items():
            first = next(iter(shaking[name].values()))
            checked, _ = prepared(building, first, dependence)
            exposure = Exposure.of(checked, first, common.stated_factor)
            samplers.append(Sampler(exposure, dependence, common.incremental))
    results: dict[str, Any] = {}
    for name in tracked(pairs, "Designs"):
        building, its_demands = pairs[name]
        each: dict[float | None, Damage] = {}
        for stripe, (level, own) in enumerate(shaking[name].items()):
            settings = replace(common, intensity=level, stripe=stripe)
            damage = run_simulation(building, own, dependence, settings, "all", threads, None, tuple(samplers))
            each[level] = with_notices(damage, of_dependence)
        results[name] = each if isinstance(its_demands, Mapping) else next(iter(each.values()))
    return results
