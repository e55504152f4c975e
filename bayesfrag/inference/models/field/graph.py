"""The PyMC model of a survey. Its field has the full covariance matrix of the cells, with no sparse approximation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bayesfrag.errors import InputError
from bayesfrag.evidence.densities import median_steps_table
from bayesfrag.inference.models.capacity import Capacities, Effect, Part, Piece, capacity_recipe
from bayesfrag.inference.models.curve import prior_data
from bayesfrag.inference.models.effects.demand import ShakingField
from bayesfrag.inference.models.effects.weights import OneWeight
from bayesfrag.inference.models.field.cells import means
from bayesfrag.inference.models.field.latent import scaled_steps
from bayesfrag.inference.models.field.layout import FieldLayout
from bayesfrag.inference.models.recipe import Data, Recipe, Tensor, part_of
from bayesfrag.inference.models.terms import Kind
from bayesfrag.validation import Floats, Ints

MOST_DENSE_CELLS = 5000


def conditioned_field(layout: FieldLayout) -> tuple[Floats, Floats]:
    """Given the stations, the mean and a covariance root of the cells' field and, last, the between-event term."""
    shaking = layout.survey.shaking
    n_cells = len(layout.cells.occupied)
    joint = linalg.block_diag((layout.cells.occupied + layout.stations).covariance(shaking.range), 1.0)
    unknown = np.append(np.arange(n_cells), -1)
    # A station's residual is phi times its own value of the field, plus tau times the between-event term.
    on_cells = np.zeros((len(layout.stations), n_cells))
    station_loadings = np.column_stack([on_cells, np.diag(shaking.stations.phi), shaking.stations.tau])
    cross_covariance = station_loadings @ joint
    gain = np.linalg.solve(cross_covariance @ station_loadings.T, cross_covariance[:, unknown]).T
    covariance = joint[np.ix_(unknown, unknown)] - gain @ cross_covariance[:, unknown]
    root = linalg.cholesky(covariance, lower=True)
    sites = layout.seen.buildings
    # Rotated so that the buildings inform each deviate on its own, which is the geometry that NUTS can adapt to.
    cell = layout.cells.of_building
    count = layout.seen.count
    loads = means(cell, sites.phi, count)[:, None] * root[:-1] + means(cell, sites.tau, count)[:, None] * root[-1]
    rotation = np.linalg.eigh(loads.T * np.bincount(cell, count) @ loads).eigenvectors
    return gain @ shaking.residuals, root @ rotation


def _state_log_probability(state: Tensor, scores: Tensor) -> Tensor:
    """`scores` (building, limit state) are Phi^-1 of the chance of reaching each state."""
    import pytensor.tensor as pt

    from bayesfrag.inference.models.operators import NormalTerms

    state = state.astype("int64")
    last = scores.shape[-1]
    each = pt.arange(scores.shape[0])
    kind = pt.switch(
        pt.eq(state, 0), int(Kind.ABOVE), pt.switch(pt.eq(state, last), int(Kind.BELOW), int(Kind.BETWEEN))
    )
    reached = scores[each, pt.maximum(state - 1, 0)]
    unreached = scores[each, pt.minimum(state, last - 1)]
    log_probability, _, _ = NormalTerms()(kind.astype("int64"), reached, unreached)
    return log_probability


def _drawn_state(scores: Floats, rng: np.random.Generator, size: object = None) -> Ints:
    return (rng.standard_normal((*scores.shape[:-1], 1)) < scores).sum(axis=-1)


@dataclass(frozen=True)
class ClassCurves(Part):
    """Each class's `median` and `beta`. With `scale_sigma`, they have a common `log_scale`."""

    classes: int
    states: int
    scale_sigma: float

    def add(self, data: Data, capacities: Capacities) -> Capacities:
        """Add the variables. The curves are numbered state by state within each class."""
        import pymc as pm

        from bayesfrag.inference.models.priors import located, log_located, rising

        degrees = data.get("prior_degrees")
        log_scale = pm.Normal("log_scale", 0, self.scale_sigma) if self.scale_sigma else 0.0
        steps = scaled_steps(part_of(data, "step_"), log_scale, pm.math)
        first = located("first_log_median", data["prior_log_median"], steps["sigma"][0], degrees, dims="class")
        log_median = rising(first, steps, (self.states,) * self.classes, dims="step")
        median = pm.math.exp(log_median).reshape((self.classes, self.states))
        pm.Deterministic("median", median, dims=("class", "state"))
        centre = data["prior_log_beta"] + log_scale
        beta = log_located("beta", centre, data["prior_beta_sigma"], degrees, dims="class")
        return replace(capacities, log_median=log_median, beta=beta.repeat(self.states))


@dataclass(frozen=True)
class FoundStates(Part):
    """The observed variable `damage_state`, whose graph is the same for any survey of one size."""

    states: int

    def add(self, data: Data, capacities: Capacities) -> Capacities:
        """Add it."""
        import pymc as pm

        log_median, beta = capacities.of_rows(data["class_index"][:, None] * self.states + np.arange(self.states))
        pm.CustomDist(
            "damage_state",
            (data["log_demand"][:, None] - log_median) / pm.math.sqrt(beta**2 + data["noise"][:, None]),
            logp=_state_log_probability,
            random=_drawn_state,
            signature="(k)->()",
            dtype="int64",
            observed=data["found"],
            dims="building",
        )
        return capacities


def effects_of(layout: FieldLayout) -> list[Effect]:
    """The field, and the level if there is one."""
    return [ShakingField()] if layout.survey.level is None else [ShakingField(), OneWeight()]


def building_data(layout: FieldLayout) -> dict[str, np.ndarray]:
    """What those effects need to know of each inspected row."""
    sites = layout.seen.buildings
    indices = {
        "cell_index": layout.cells.of_building,
        "class_index": layout.classes.of_building,
        "group_index": layout.groups.of_building,
    }
    return {"tau": sites.tau, "phi": sites.phi, **indices}


def survey_recipe(layout: FieldLayout) -> Recipe:
    """The model, with an observation for each inspected building."""
    seen = layout.seen
    sites = layout.seen.buildings
    cells = layout.cells.occupied
    if len(cells) + len(layout.stations) > MOST_DENSE_CELLS:
        raise InputError(
            f"The PyMC model holds a dense matrix for at most {MOST_DENSE_CELLS:,} cells and stations, and there are "
            f"{len(cells) + len(layout.stations):,}. State larger cells (cell=), or use the laplace engine."
        )
    row_of_building = np.repeat(np.arange(len(sites)), seen.count.astype(np.int64))
    columns = building_data(layout) | {"log_demand": np.log(sites.median), "noise": layout.noise, "found": seen.state}
    prior = layout.prior
    mean, root = conditioned_field(layout)
    classes = len(layout.classes.names)
    steps = median_steps_table([prior.median_steps(seen.n_states)] * classes, [prior.degrees] * classes)
    data = {name: values[row_of_building] for name, values in columns.items()}
    data |= {"field_mean": mean, "field_root": root}
    data |= prior_data(prior) | {f"step_{name}": values for name, values in steps.items()}
    sizes = {"deviate": len(mean), "building": len(row_of_building), "step": classes * (seen.n_states - 1)}
    coords = layout.coords | {name: list(range(size)) for name, size in sizes.items()}
    pieces = [Piece(ClassCurves(classes, seen.n_states, layout.scale_sigma), data, layout.outputs, coords)]
    pieces += map(Piece, [*effects_of(layout), FoundStates(seen.n_states)])
    return capacity_recipe(pieces)
