"""Fit the weights, or take their PyMC model."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError
from bayesfrag.evidence.observations import Observations
from bayesfrag.inference.checks.diagnostics import Diagnostics, warn_of
from bayesfrag.inference.engines.choosing import Drawn, draw_posterior
from bayesfrag.inference.engines.nuts import Sampling, chained, run_nuts, sample_nuts
from bayesfrag.inference.models.weights.design import Curves, Design
from bayesfrag.inference.models.weights.identify import check_identified
from bayesfrag.inference.models.weights.integrated import IntegratedWeights
from bayesfrag.inference.models.weights.layout import Layout
from bayesfrag.inference.models.weights.passes import fitted_approximations, group_effects
from bayesfrag.inference.models.weights.result import WeightsFit
from bayesfrag.inference.models.weights.weight_checks import doubts_about_weights
from bayesfrag.inference.result import keeping_notices
from bayesfrag.inference.seeds import own_seed
from bayesfrag.process import quiet_libraries, undisturbed
from bayesfrag.progress import progress
from bayesfrag.provenance import versions
from bayesfrag.validation import Floats, check_memory, choice, resolve_seed

_PILOT = Sampling(draws=120, chains=2, tune=150, target_accept=0.7)


@undisturbed()
@keeping_notices
def fit_weights(
    observations: Observations,
    *,
    levels: Sequence[str],
    type: str | None = None,
    prior: Sequence[float] | str | None = None,
    strength: float | None = None,
    curves: Curves = None,
    demand_error: str = "row",
    draws: int = 4000,
    chains: int = 4,
    tune: int = 1000,
    target_accept: float = 0.9,
    seed: int | None = None,
    covariates: str | Sequence[str] | None = None,
    beta_per_state: bool = False,
    engine: str = "auto",
) -> WeightsFit:
    """Split the variance of log capacity among nested `levels` (labels, outermost first) and the unit itself.

    ln C = ln median + beta (sum of sqrt(weight) x epsilon), with medians and one beta for each type. Each type may
    have its own measure and unit. For levels that are crossed, see `shared` in `fit`.

    Args:
        observations: The data, with a label for each level.
        levels: The names of those labels, outermost first.
        type: The label whose values each get their own curves; by default "type", if there is one.
        prior: The mean of the weights' Dirichlet prior, with the unit's own last. By default the prior is flat.
            "wide" leaves it flat, and gives the curves `Prior.wide`.
        strength: Its concentration, required with it: a weight w then has variance w (1 - w) / (strength + 1).
            Infinity holds the weights at `prior`.
        curves: One for all, or by type: a Prior; a fit of other data, whose draws become the prior; or one curve, as a
            Fragility, to hold fixed.
        demand_error: Who shares an error of dispersion `demand_beta`: the units counted at one demand in one group
            ("row"), nobody ("unit"), or all units in a group of the named level.
        draws: The number of draws, over all chains.
        chains: The number of chains.
        tune: The tuning steps of each chain, for NUTS alone.
        target_accept: The acceptance rate that NUTS aims at.
        seed: Repeats a run.
        covariates: Labels in which ln(median) is linear, as for `fit`, with one coefficient for all types. They keep a
            design that a group shares from being taken for shared capacity. The curves are those of the typical design.
        beta_per_state: Gives each limit state of a type its own beta.
        engine: "importance" (the groups' effects are integrated out; it hands over to NUTS if its own check fails),
            "nuts", or "auto" for the first where the types and the crossed groups are not too many.

    Returns:
        Joint draws of the weights and of the curves, whose medians are in the observations' unit.

    Examples:
        >>> import bayesfrag as bf, numpy as np
        >>> made_up = np.exp(np.add.outer([-0.6, -0.2, 0.2, 0.6], np.linspace(-0.2, 0.2, 5)))  # a row for each building
        >>> tests = bf.Observations.actual(made_up.ravel(), labels={"building": np.repeat(list("ABCD"), 5)})
        >>> fit = bf.fit_weights(tests, levels=["building"], draws=400, chains=2, tune=200, seed=1)
        >>> fit.levels, bool(fit.weights[:, 0].mean() > 0.7)  # most of the variance lies between buildings
        (('building', 'component'), True)
    """
    design = Design.from_arguments(
        observations, levels, type, prior, strength, curves, demand_error, covariates, beta_per_state=beta_per_state
    )
    sampling = {"draws": draws, "chains": chains, "tune": tune, "target_accept": target_accept}
    return sample_weights(design, seed=seed, engine=engine, **sampling)


@undisturbed()
@keeping_notices
def sample_weights(design: Design, *, seed: int | None = None, engine: str = "auto", **options: Any) -> WeightsFit:
    """Sample a checked design."""
    sampling = Sampling(**options)
    seed = resolve_seed(seed)
    doubts = check_identified(design)
    draws, diagnostics = draw_weights(design, sampling, seed, engine)
    fit = WeightsFit(draws, diagnostics, seed, (), versions(), design)
    warn_of([*doubts, *doubts_about_weights(fit), *diagnostics.doubts()])
    return fit


def draw_weights(
    design: Design, sampling: Sampling, seed: int, engine: str = "auto"
) -> tuple[xr.DataTree, Diagnostics]:
    """The posterior, with every group's effect, and the sampler's statistics."""
    layout = Layout.of(design)
    groups = sum(len(level.paths) for level in design.tree) + len(layout.nodes.get("curve", ()))
    check_memory(32 * sampling.draws * groups, "The groups' effects", "Take fewer draws.")
    data_seed = own_seed(seed, design.observations)
    model = IntegratedWeights.of(design, layout)
    choice(engine, ("auto", "importance", "nuts"), "With shared terms, the engine")
    if engine == "importance" and not model.is_small:
        raise InputError("This model has too many parameters or crossed groups for the importance engine. Use 'auto'.")
    nuts = partial(_by_nuts, design, layout, sampling, data_seed)
    drawn, diagnostics = draw_posterior(engine, None, nuts, sampling, data_seed, hierarchies=model.ways())
    posterior = drawn["posterior"]
    if design.covariates:
        in_units = posterior["coefficient"] / xr.DataArray(design.covariates.scales, dims="covariate")
        posterior = posterior.assign(coefficient=in_units).assign_coords(covariate=design.covariates.names)
    return xr.DataTree.from_dict(drawn | {"posterior": posterior}), diagnostics


def update_weights(start: WeightsFit, observations: Observations, **options: Any) -> WeightsFit:
    """Refit with more data. A group of a known name is that same group."""
    for keyword in options:
        choice(keyword, ("beta_per_state", "seed", "engine", *vars(Sampling())), "In an update of weights, the keyword")
    design = start.design.with_more(observations, beta_per_state=options.pop("beta_per_state", None))
    return sample_weights(design, **options)


def weights_model(observations: Observations, levels: Sequence[str], **form: Any) -> Any:
    """The `pm.Model` behind `fit_weights`; `form` holds those of its arguments that state the model."""
    known = ("type", "prior", "strength", "curves", "demand_error", "covariates", "beta_per_state")
    if unknown := form.keys() - set(known):
        raise InputError(f"A model of weights takes no {', '.join(sorted(unknown))}. Choose from: {', '.join(known)}.")
    stated: dict[str, Any] = {"prior": None, "strength": None, "curves": None, "demand_error": "row", **form}
    return model_of(Design.from_arguments(observations, levels, stated.pop("type", None), **stated))


def model_of(design: Design) -> Any:
    """The `pm.Model` of a checked design."""
    with quiet_libraries():
        from bayesfrag.inference.models.weights.model import weights_recipe

        return weights_recipe(design, Layout.of(design)).model()


def _by_nuts(design: Design, layout: Layout, sampling: Sampling, seed: int) -> Drawn:
    """With inexact terms, a short run first fits the normal approximations that shape the coordinates."""
    rng = np.random.default_rng(seed)
    with progress("Loading the sampler"), quiet_libraries():
        from bayesfrag.inference.models.weights.density import weights_gradient
    if layout.is_latent:
        with progress("Trial run"):
            pilot, _ = run_nuts(weights_gradient(design, layout), _PILOT, seed, maxdepth=5)
        layout = fitted_approximations(layout, _flat(pilot), rng, for_nuts=True)
    sampled, stats, diagnostics = sample_nuts(weights_gradient(design, layout), sampling, seed)
    posterior = sampled.drop_dims([dim for dim in sampled.dims if str(dim).startswith("node_")])
    return {"posterior": posterior.merge(_effects(design, layout, sampled, rng)), "sample_stats": stats}, diagnostics


def _flat(sampled: xr.Dataset) -> dict[str, Floats]:
    return {str(name): values.values.reshape(-1, *values.shape[2:]) for name, values in sampled.data_vars.items()}


def _effects(design: Design, layout: Layout, sampled: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Each group's standard normal epsilon, and that of each specimen or row where those are groups too."""
    names = [(f"effect_{level + 1}", f"group_{level + 1}") for level in layout.nested]
    names.append(("inner_effect", "inner_group"))
    drawn = zip(names, group_effects(layout, _flat(sampled), rng), strict=False)
    coords = design.coords() | {"inner_group": range(len(layout.parents[-1]))}
    return chained({name: ((dim,), values) for (name, dim), values in drawn}, sampled.sizes["chain"], coords)
