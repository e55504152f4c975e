import numpy as np
import pytest
from kit import BINS, CAPACITIES, ignoring, scipy_twin

import bayesfrag as bf
from bayesfrag.errors import SamplingWarning
from bayesfrag.inference import posterior_check, prior_check, prior_sensitivity


@pytest.mark.parametrize(
    ("truth", "ranking"),
    [
        ("lognormal", ["lognormal", "weibull", "frechet"]),
        ("weibull", ["weibull", "lognormal", "frechet"]),
        ("frechet", ["frechet", "lognormal", "weibull"]),
    ],
)
def test_compare_picks_the_generating_family(truth, ranking):
    data = bf.Observations.actual(scipy_twin(truth, 1.0, 0.4).rvs(1500, random_state=1))
    with ignoring():
        table = bf.compare([bf.fit(data, family=family, draws=1000, seed=1) for family in sorted(ranking)])
    assert table.index[0] == truth
    assert truth == "lognormal" or list(table.index) == ranking  # the other two mirror each other about it
    assert (table["difference"] > 2 * table["difference error"])[1:].all()
    assert set(table["left out"]) == {"specimen"}


def test_leave_one_out_equals_refitting():
    sample, prior = scipy_twin("lognormal", 1.0, 0.4).rvs(15, random_state=1), bf.Prior(median=1)
    data = bf.Observations.actual(sample)
    table = bf.compare(
        {name: bf.fit(data, prior=prior, family=name, draws=40_000, seed=1) for name in ("lognormal", "loglogistic")}
    )
    refits = [
        bf.fit(bf.Observations.actual(np.delete(sample, i)), prior=prior, draws=40_000, seed=2).fragility
        for i in range(15)
    ]
    densities = np.array(
        [scipy_twin("lognormal", f.median, f.beta).pdf(x) for f, x in zip(refits, sample, strict=True)]
    )[..., 0]
    error = (densities.std(axis=1) / densities.mean(axis=1)).sum() / np.sqrt(40_000)  # the units' errors may add up
    assert table.loc["lognormal", "elpd"] == pytest.approx(np.log(densities.mean(axis=1)).sum(), abs=4 * error)


def test_bins_count_as_their_specimens_and_whole_rows_are_flagged():
    single = bf.Observations.bounding(
        np.repeat(np.maximum(BINS.lower, np.nan_to_num(BINS.upper, posinf=0)), BINS.count.astype(int)),
        np.repeat(BINS.is_found_failed, BINS.count.astype(int)),
    )
    binned, singly = (
        [bf.fit(data, family=name, seed=1) for name in ("lognormal", "weibull")] for data in (BINS, single)
    )
    np.testing.assert_allclose(bf.compare(binned)[["elpd", "error"]], bf.compare(singly)[["elpd", "error"]])
    with pytest.warns(SamplingWarning, match="Pareto k"):
        assert bf.compare(binned, unit="row")["unreliable"].sum() > 0
    with pytest.raises(bf.InputError, match="other observations"):
        bf.compare({"a": binned[0], "b": bf.fit(CAPACITIES)})


def test_predictive_checks_pass_a_right_model_and_catch_a_wrong_one():
    sample = scipy_twin("frechet", 1.0, 0.5).rvs(400, random_state=1)
    data = bf.Observations.actual(np.minimum(sample, 4), censored=sample > 4)
    with ignoring():
        right, wrong = (posterior_check(bf.fit(data, family=name, seed=1), seed=1) for name in ("frechet", "weibull"))
    assert right.surprises.empty
    assert ("State 1", "lowest capacity") in wrong.surprises.index
    assert posterior_check(bf.fit(BINS, seed=1), seed=1).table["observed"].tolist() == [0, 4, 8, 15]
    assert prior_check(BINS, seed=1).surprises.empty
    assert not prior_check(BINS, prior=bf.Prior(median=50, median_sigma=0.2), seed=1).surprises.empty


def test_sensitivity_shows_where_the_prior_rules():
    with ignoring():
        weak, strong = (
            prior_sensitivity(bf.fit(data, seed=1)).loc["median", "shift"]
            for data in (bf.Observations.capable([1.0] * 3), CAPACITIES)
        )
    assert weak["median one sd higher"] > 0.5
    assert strong.abs().max() < 0.3
