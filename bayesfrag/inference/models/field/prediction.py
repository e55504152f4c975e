"""The damage of buildings that were not inspected."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse, special

from bayesfrag.display import Shown
from bayesfrag.evidence.sites import DamageSurvey
from bayesfrag.inference.models.field.cells import gathered
from bayesfrag.inference.models.field.result import SurveyFit
from bayesfrag.inference.sampled import describe_draws
from bayesfrag.progress import progress
from bayesfrag.validation import Floats, Ints, check_memory, choice

WHOLE = "(all)"
_MOST_DRAWS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class DamageForecast(Shown):
    """What `predict_damage` expects of some buildings.

    `probabilities` has each building's chance of being in each damage state, by its row. `totals` has draws of the
    number of buildings by area and damage_state. A draw takes one field and one set of curves for all buildings, and
    then each building's own chance.
    """

    probabilities: pd.DataFrame
    totals: xr.DataArray
    seed: int

    def reaching(self) -> dict[tuple[str, int], tuple[int, Floats]]:
        """By area and limit state, the number of buildings, and draws of how many reached that state or a worse one."""
        by_area = dict(zip(self.totals["area"].values.tolist(), np.moveaxis(self.totals.values, 1, 0), strict=True))
        return {
            (area, k): (int(counts[0].sum()), counts[:, k:].sum(axis=1))
            for area, counts in (by_area | {WHOLE: self.totals.values.sum(axis=1)}).items()
            for k in range(1, counts.shape[1])
        }

    def summary(self, *, interval: float = 0.9) -> pd.DataFrame:
        """By area and for all, the number of buildings that reached each state or a worse one, and its interval."""
        rows = {key: {"buildings": n, **describe_draws(draws, interval)} for key, (n, draws) in self.reaching().items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["area", "state"])

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        return f"Buildings predicted in each damage state or worse, seed {self.seed}", self.summary(), []


def class_numbers(survey: DamageSurvey, new: DamageSurvey) -> Ints:
    """Each new building's number among the fitted classes."""
    codes, names = new.groups(survey.by)
    _, fitted = survey.select(survey.is_inspected).groups(survey.by)
    for code, name in enumerate(names):
        choice(name, fitted, f"{new.buildings.place(int(np.argmax(codes == code)))}: among those inspected, the class")
    return np.array([fitted.index(name) for name in names])[codes]


def capacity_terms(fit: SurveyFit, new: DamageSurvey, rng: np.random.Generator) -> tuple[Floats, Floats, Ints]:
    """The level's weight by draw, its terms (draw, group), and each new building's group.

    A group that was surveyed keeps what was learned of it.
    """
    codes, names = new.groups(fit.survey.level)
    size = len(fit.flat("beta"))
    if fit.survey.level is None:
        return np.zeros(size), np.zeros((size, 1)), codes
    known = pd.Index(fit.layout.groups.names).get_indexer(names)
    terms = rng.standard_normal((size, len(names)))
    terms[:, known >= 0] = fit._latent("capacity_term")[:, known[known >= 0]]
    return fit._weight(), terms, codes


def forecast(fit: SurveyFit, new: DamageSurvey, area: str | None, seed: int) -> DamageForecast:
    """The posterior predictive of the buildings `new`, with totals by the label `area`."""
    rng = np.random.default_rng(seed)
    sites = new.buildings
    field = fit._field
    of_class = class_numbers(fit.survey, new)
    of_area, areas = new.groups(area)
    weight, terms, group = capacity_terms(fit, new, rng)
    cells, cell = gathered(sites.kilometres(field.around), new.count, fit.layout.cell)
    noise = sites.phi**2 * (1 - cells.variance(field.shaking.range)[cell])
    betas = fit.flat("beta")
    n_states = fit.survey.n_states
    log_median = np.log(fit.flat("median")).reshape(*betas.shape, -1)
    thinning = math.ceil(len(betas) / _MOST_DRAWS)
    kept = np.arange(0, len(betas), thinning)
    field = replace(field, within=field.within[kept], between=field.between[kept])

    check_memory(8.0 * len(kept) * len(areas) * (n_states + 1), "The totals", "Name a column with fewer areas.")
    into_areas = sparse.csr_array((np.ones(len(sites), dtype=np.int64), (of_area, np.arange(len(sites)))))
    chances = np.zeros((len(sites), n_states + 1))
    totals = []
    count = new.count.astype(np.int64)
    with progress("Predicting", total=len(kept)) as job:
        for run, fields in field.carried(cells, rng):
            for draw, between, within in zip(kept[run], field.between[run], fields, strict=True):
                beta = betas[draw, of_class]
                log_intensity = np.log(sites.median) + sites.tau * between + sites.phi * within[cell]
                margin = log_intensity - np.sqrt(weight[draw]) * beta * terms[draw, group]
                spread = np.sqrt((1 - weight[draw]) * beta**2 + noise)
                scores = (margin[:, None] - log_median[draw, of_class]) / spread[:, None]
                chance = np.abs(np.diff(special.ndtr(scores), prepend=1.0, append=0.0))
                chances += chance / len(kept)
                totals.append(into_areas @ rng.multinomial(count, chance))
                job.advance()
    states = pd.RangeIndex(n_states + 1, name="damage_state")
    coords = {"area": areas if area else [WHOLE], "damage_state": states}
    return DamageForecast(
        pd.DataFrame(chances, pd.Index(sites.row, name="row"), states),
        xr.DataArray(np.array(totals), coords, ("draw", "area", "damage_state"), name="buildings"),
        seed,
    )
