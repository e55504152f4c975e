"""The PyMC model of a survey. Its field has the full covariance matrix of the cells, with no sparse approximation."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from bayesfrag.errors import InputError
from bayesfrag.inference.models.field.layout import FieldLayout
from bayesfrag.inference.models.recipe import Recipe
from bayesfrag.inference.models.symbolic import Data, Tensor
from bayesfrag.validation import Floats

MOST_DENSE_CELLS = 5000


def conditioned_field(layout: FieldLayout) -> tuple[Floats, Floats]:
    """The mean and a Cholesky factor of the cells' field and, last, the between-event term, given the stations."""
    shaking, n = layout.survey.shaking, len(layout.cells[0])
    joint = linalg.block_diag((layout.cells[0] + layout.stations).covariance(shaking.range), 1.0)
    unknown = np.append(np.arange(n), -1)
    seen = np.column_stack([np.zeros((len(layout.stations), n)), np.diag(shaking.stations.phi), shaking.stations.tau])
    crossed = seen @ joint
    gain = np.linalg.solve(crossed @ seen.T, crossed[:, unknown]).T
    covariance = joint[np.ix_(unknown, unknown)] - gain @ crossed[:, unknown]
    return gain @ shaking.residuals, linalg.cholesky(covariance, lower=True)


def _log_medians(data: Data, states: int) -> Tensor:
    """(class, state), in order."""
    centre, sigma, chained = (data["prior_steps"][i] for i in range(3))
    columns = [pm.Normal("first_log_median", centre[0], sigma[0], dims="class")]
    for k in range(1, states):
        mean = centre[k] + (chained[k] - 1) * columns[-1]
        columns.append(columns[-1] + pm.TruncatedNormal(f"step_to_{k + 1}", mean, sigma[k], lower=0, dims="class"))
    return pt.stack(columns, axis=1)


def _survey(data: Data, *, states: int, shared: bool) -> None:
    log_median = _log_medians(data, states)
    pm.Deterministic("median", pt.exp(log_median), dims=("class", "state"))
    beta = pm.LogNormal("beta", data["prior_log_beta"], data["prior_beta_sigma"], dims="class")[data["class_index"]]
    field = data["field_mean"] + data["field_root"] @ pm.Normal("field_deviate", dims="deviate")
    within, between = pm.Deterministic("within", field[:-1], dims="cell"), pm.Deterministic("between", field[-1])
    margin, own = data["log_demand"] + data["tau"] * between + data["phi"] * within[data["cell_index"]], beta**2
    if shared:
        weight, term = pm.Uniform("weight", 0, 1), pm.Normal("capacity_term", dims="group")
        margin, own = margin - pt.sqrt(weight) * beta * term[data["group_index"]], (1 - weight) * own
    pm.OrderedProbit(
        "damage_state",
        eta=margin,
        cutpoints=log_median[data["class_index"]],
        sigma=pt.sqrt(own + data["noise"]),
        compute_p=False,
        observed=data["found"],
        dims="building",
    )


def survey_recipe(layout: FieldLayout) -> Recipe:
    """The model, with an observation for each inspected building."""
    seen, sites, (cells, cell) = layout.seen, layout.seen.buildings, layout.cells
    if len(cells) + len(layout.stations) > MOST_DENSE_CELLS:
        raise InputError(
            f"The PyMC model holds a dense matrix for at most {MOST_DENSE_CELLS:,} cells and stations, and there are "
            f"{len(cells) + len(layout.stations):,}. State larger cells (cell=), or use the laplace engine."
        )
    each = np.repeat(np.arange(len(sites)), seen.count.astype(np.int64))
    columns = {
        "log_demand": np.log(sites.median),
        "tau": sites.tau,
        "phi": sites.phi,
        "noise": layout.noise,
        "cell_index": cell,
        "class_index": layout.classes[0],
        "group_index": layout.groups[0],
        "found": seen.state,
    }
    prior, (mean, root) = layout.prior, conditioned_field(layout)
    data = {name: values[each] for name, values in columns.items()} | {
        "field_mean": mean,
        "field_root": root,
        "prior_steps": prior.median_steps(seen.n_states),
        "prior_log_beta": prior.centres(seen.n_states)[1].mean(),
        "prior_beta_sigma": prior.beta_sigma,
    }
    coords = layout.coords | {"deviate": list(range(len(mean))), "building": list(range(len(each)))}
    return Recipe(_survey, {"states": seen.n_states, "shared": seen.level is not None}, data, layout.outputs, coords)
