import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kit import FAMILIES, Z, assert_share, building, drifts, equal_units, scipy_twin
from scipy import special, stats

import bayesfrag as bf
from bayesfrag.compatibility.retired_helpers import generators
from bayesfrag.damage import kernel
from bayesfrag.damage.exposure import Exposure
from bayesfrag.damage.sampler import Sampler, stream
from bayesfrag.errors import DataWarning

ROWS = [("a", "1, 2", 1, 2, "x"), ("b", 1, 1, 1, "x"), ("c", 2, 1, 2, "y")]
CURVES = {"a": bf.Fragility(1.0, 0.4), "b": bf.Fragility([0.8, 1.4], [0.3, 0.6]), "c": bf.Fragility(1.2, 0.5)}
SMALL, DEMANDS = building(ROWS, CURVES), drifts(1.0, 0.9)
SCHEMES = {
    **{name: bf.Dependence(name) for name in ("recommended", "even", "all", "system", "component")},
    "prior": bf.Dependence.prior_p58(["a"]),
    "equal": bf.Dependence.equal(0.4),
    "levels": bf.Dependence(
        {"all": 0.1, "system": 0.2, "type": 0.2, "floor": 0.2, "performance_group": 0.2, "component": 0.1}
    ),
    "by type": bf.Dependence([0.2, 0.6, 0.2], by_type={"b": [0.7, 0.1, 0.2]}),
    "matrix": bf.Dependence.from_matrix(0.6 ** np.abs(np.subtract.outer(range(7), range(7)))),
}


@pytest.mark.parametrize(
    ("weights", "any_damage", "ten"),
    [
        ((0, 0, 1), 0.60434, 0.02357),
        ((0.5, 0, 0.5), 0.43346, 0.05614),
        ((1, 0, 0), 0.18889, 0.10652),
        ((0.2, 0.6, 0.2), 0.484, 0.043),
    ],
)
def test_baker_2023(weights, any_damage, ten):
    model = building([(name, "all", 1, 1, name) for name in "abcde"], dict.fromkeys("abcde", bf.Fragility(0.05, 0.5)))
    demands = bf.Demands.lognormal({f"PID-{i}-1": 0.02 for i in range(1, 5)}, 0.5, correlation=0.6)
    damage = bf.simulate(model, demands, dependence=weights, realizations=200_000, seed=1)
    count = damage.damaged_blocks().values
    assert_share(np.array([np.mean(count >= 1), np.mean(count >= 10)]), [any_damage, ten], 200_000)
    mean, error = damage.estimate(count)
    assert abs(mean - 1.9503) < Z * error


@pytest.mark.parametrize(
    ("rho", "expected"),
    [
        (0, (0.02825, 0.26683, 0.00001)),
        (0.3, (0.14842, 0.14279, 0.00525)),
        (0.8, (0.43084, 0.05219, 0.09645)),
        (1, (0.7, 0, 0.3)),
    ],
)
def test_baker_2008(rho, expected):
    setting, dependence = equal_units(10, 0.3), bf.Dependence.equal(rho)
    assert bf.exact_counts(*setting, dependence=dependence).probability.values[[0, 3, 10]] == pytest.approx(
        expected, abs=6e-6
    )
    sampled = bf.simulate(
        *setting, dependence=dependence, realizations=200_000, seed=1, keep="summary", stratified=False
    ).count_distribution()
    assert_share(sampled["probability"].values[[0, 3, 10]], expected, 200_000)
    assert float(sampled["error"][0]) == pytest.approx(np.sqrt(expected[0] * (1 - expected[0]) / 200_000), rel=0.03)


@pytest.mark.parametrize(("rho", "expected"), [(0, 0.634), (0.8, 0.094), (1, 0.01)])
def test_any_of_a_hundred(rho, expected):
    assert bf.exact_counts(*equal_units(100, 0.01), dependence=bf.Dependence.equal(rho)).series == pytest.approx(
        expected, abs=5e-4
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=3)
@given(st.floats(0.1, 0.9), st.floats(0.1, 0.9), st.floats(0.3, 2.5))
def test_each_units_damage_probability_is_its_curve(family, scheme, first, second, demand):
    curve = bf.Fragility([0.8, 1.4], [first, second], family=family, shares=[[0.25, 0.75], [1]])
    damage = bf.simulate(
        building(ROWS, CURVES | {"b": curve}),
        drifts(demand, 1),
        dependence=SCHEMES[scheme],
        realizations=10_000,
        seed=1,
    )
    low, high = scipy_twin(family, 0.8, first).cdf(demand), scipy_twin(family, 1.4, second).cdf(demand)
    between = max(low - high, 0)
    # 840 comparisons in all, hence five errors
    assert_share(
        damage.blocks("b").values[:, 0].mean(axis=0),
        [1 - high - between, between / 4, 3 * between / 4, high],
        10_000,
        z=5,
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_log_capacities_have_the_stated_correlations(scheme):
    damage = bf.simulate(SMALL, DEMANDS, dependence=SCHEMES[scheme], realizations=40_000, seed=1, keep="capacities")
    first, stated = damage.capacities().sel(state=1), SMALL.correlation(SCHEMES[scheme])
    assert (np.abs(np.corrcoef(np.log(first).T) - stated) <= Z * (1 - stated**2) / 200 + 1e-9).all()
    reached = (
        (damage.capacities() <= np.array([1.0, 0.9])[first["location"].values - 1, None]).any("state").sum("block")
    )
    np.testing.assert_array_equal(reached, damage.damaged_blocks())
    plain = bf.simulate(SMALL, DEMANDS, dependence=SCHEMES[scheme], realizations=40_000, seed=1)
    np.testing.assert_array_equal(plain.each.counts, damage.each.counts)


def test_correlations_from_weights():
    assert SMALL.correlation()[0].tolist() == pytest.approx([1, 0.8, 0.8, 0.8, 0.8, 0.2, 0.2])
    assert SMALL.correlation(SCHEMES["prior"])[0].tolist() == [1, 1, 0, 0, 0, 0, 0]
    assert SMALL.correlation(SCHEMES["levels"])[0].tolist() == pytest.approx([1, 0.9, 0.5, 0.5, 0.5, 0.1, 0.1])
    assert SMALL.correlation(SCHEMES["by type"])[0, 4] == pytest.approx(np.sqrt(0.2 * 0.7) + np.sqrt(0.6 * 0.1))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_sampling_agrees_with_exact_counts(scheme):
    chosen = ["b", "c"] if scheme in ("levels", "matrix") else None  # the multivariate normal is slow
    exact = bf.exact_counts(SMALL, DEMANDS, dependence=SCHEMES[scheme], components=chosen).probability.values
    count = bf.simulate(SMALL, DEMANDS, dependence=SCHEMES[scheme], realizations=200_000, seed=1).damaged_blocks(chosen)
    assert exact.sum() == pytest.approx(1, abs=1e-9)
    assert_share(np.bincount(count, minlength=len(exact)) / 200_000, exact, 200_000)


def test_group_probabilities_come_with_their_errors():
    found = (
        bf.simulate(SMALL, DEMANDS, realizations=10_000, seed=1, keep="summary", stratified=False)
        .group_probabilities()
        .isel(group=2)
    )
    expected = CURVES["b"].state_probability(1.0).values.ravel()
    assert found["component"] == "b"
    assert_share(found["probability"].values, expected, 10_000)
    assert found["error"].values == pytest.approx(np.sqrt(found["probability"] * (1 - found["probability"]) / 9999))


def test_quadrature_agrees_with_the_multivariate_normal():
    model = building([("a", 1, 1, 2, "x"), ("c", 2, 1, 2, "y")], {name: CURVES[name] for name in "ac"})
    nested, general = (
        bf.exact_counts(model, DEMANDS, dependence=d)
        for d in ("recommended", bf.Dependence.from_matrix(model.correlation()))
    )
    assert (nested.series, nested.at_least(2), nested.parallel) == pytest.approx(
        (general.series, general.at_least(2), general.parallel), abs=1e-4
    )


def test_posterior_draws_are_shared_by_a_types_units_and_not_by_separate_fits():
    certain = bf.Fragility([[0.01], [100.0]], 0.1)
    model = building(
        [("a", 1, 1, 5, "x"), ("b", 1, 1, 5, "x"), ("c", 1, 1, 5, "x")],
        {"a": certain, "b": certain.replace(beta=0.2), "c": bf.Fragility([[0.02], [90.0]], 0.1)},
    )
    a, b, c = bf.simulate(model, drifts(1.0), dependence="component", seed=1).each.counts.T
    assert set(a) == {0, 5}
    np.testing.assert_array_equal(a, b)
    assert_share(np.mean(a == c), 0.5, 10_000)


def test_parameters_can_be_told_from_chance():
    curve = bf.Fragility([[0.8], [1.25]], 0.4)
    damage = bf.simulate(
        building([("a", 1, 1, 10, "x")], {"a": curve}),
        drifts(1.0),
        dependence="component",
        realizations=200_000,
        repeats=50,
        seed=1,
    )
    p, count = stats.norm.cdf(np.log(1.25) / 0.4), damage.damaged_blocks()
    split, between = damage.variance_split(count), (10 * (p - 0.5)) ** 2
    assert split["chance"] == pytest.approx(10 * p * (1 - p), rel=Z * np.sqrt(2 / 200_000))
    assert split["parameters"] == pytest.approx(between, abs=Z * 2 * np.sqrt(between * split["chance"] / 200_000))
    assert damage.estimate(count).error == pytest.approx(np.sqrt(between / 4000), rel=0.03)
    assert float(damage.component_probabilities()["error"][0, 1]) == pytest.approx(damage.estimate(count / 10).error)


def test_incremental_capacities_are_bakers():
    model = building([("a", 1, 1, 1, "x")], {"a": bf.Fragility([1, 1.5], 0.4)})
    with pytest.warns(DataWarning, match="do not keep the stated curves"):
        damage = bf.simulate(model, drifts(1.2), incremental=True, keep="capacities", realizations=200_000, seed=1)
    second = damage.capacities().sel(state=2).values.ravel()
    assert_share(np.mean(second < 1.548), 0.5, 200_000)
    assert np.log(second).std() == pytest.approx(0.300, abs=0.0005 + Z * 0.3 / np.sqrt(400_000))
    assert damage.damaged_blocks(state=2).sum() == (second <= 1.2).sum()


def test_threads_and_chunks_do_not_alter_a_result():
    model = building(
        [("a", 1, 1, 3000, "x"), ("b", 2, 1, 200, "y")], {"a": bf.Fragility([[1.0], [1.1]], 0.4), "b": CURVES["b"]}
    )
    demands = bf.Demands.lognormal({"PID-1-1": 1, "PID-2-1": 1}, 0.3, correlation=0.5)
    runs = [
        bf.simulate(model, demands, realizations=7001, seed=5, threads=t, chunk=c)
        for t, c in ((1, None), (2, 1), (5, 3000), (3, 10**6))
    ]
    for run in runs[1:]:
        np.testing.assert_array_equal(run.each.counts, runs[0].each.counts)
    summaries = [
        bf.simulate(model, demands, realizations=7001, seed=5, threads=t, chunk=c, keep="summary")
        for t, c in ((1, None), (4, 3000))
    ]
    assert summaries[0].summary().equals(summaries[1].summary())
    np.testing.assert_allclose(summaries[0].summary(), runs[0].summary())
    assert (bf.simulate(model, demands, realizations=7001, seed=6).each.counts != runs[0].each.counts).any()


def uniforms(seed, *key, size=1000):
    model, demands = equal_units(size, 0.5)
    sampler, rng = Sampler(Exposure.of(model, demands, 1.2), bf.Dependence({"component": 1})), stream(seed, *key)
    capacity = sampler.draw(
        demands.values, sampler.picks(1, 1, stream(0)), rng, sampler.empty_counts(1), capacities=True
    )
    return special.ndtr(np.log(capacity.ravel()) / 0.4)


def test_the_kernels_generator_is_numpys_sfc64():
    state, outputs = generators(stream(3, 1, 0, 7)), []
    for words in state.reshape(4, -1).T:
        twin = np.random.SFC64()
        twin.state = twin.state | {"state": {"state": words}}
        outputs.append(twin.random_raw(10))
    kernel.fill(state, bits := np.empty(10 * kernel.LANES, dtype=np.uint64), 10)
    np.testing.assert_array_equal(bits, np.transpose(outputs).ravel())


def test_streams_are_independent():
    streams = np.array(
        [uniforms(seed, 1, stripe, batch, size=20_000) for seed in (0, 1) for stripe in (0, 1) for batch in range(8)]
    )
    between = np.corrcoef(streams)[np.triu_indices(32, 1)] * np.sqrt(20_000)
    assert stats.kstest(between, "norm").pvalue > 1e-4
    assert stats.chisquare(np.histogram2d(streams[:-1:2].ravel(), streams[1::2].ravel(), 20)[0].ravel()).pvalue > 1e-4
    pairs = streams.reshape(-1, 2)  # the two halves of one output
    assert len(np.unique(pairs, axis=0)) == len(pairs)
    assert stats.chisquare(np.histogram2d(*pairs.T, 20)[0].ravel()).pvalue > 1e-4


def test_the_kernels_normal_table():
    z, table = np.linspace(-9, 9, 2001), kernel.normal_table()
    ours = np.array([kernel.phi(x, table) for x in z])
    np.testing.assert_allclose(ours, special.ndtr(z), atol=2e-9, rtol=0)
    np.testing.assert_allclose(ours[z > -8], special.ndtr(z[z > -8]), rtol=2e-5)


def test_summary_mode_takes_no_more_memory_for_more_realizations():
    def peak(realizations):
        tracemalloc.start()
        bf.simulate(SMALL, DEMANDS, realizations=realizations, keep="summary", threads=1, seed=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(1_000_000) < 1.1 * peak(100_000)


def test_a_request_too_large_is_refused_at_once(monkeypatch):
    with pytest.raises(bf.InputError, match="over the limit"):
        bf.simulate(SMALL, DEMANDS, realizations=10**10, keep="summary")
    monkeypatch.setattr("bayesfrag.validation.usable_memory", lambda: 4e9)
    with pytest.raises(bf.InputError, match=r"would take [\d,.]+ GB.*keep='summary'"):
        bf.simulate(SMALL, DEMANDS, realizations=10**9)


def test_intensities_share_parameters_and_not_chance():
    model = building([("a", 1, 1, 1, "x")], {"a": bf.Fragility([[0.99], [1.01]], 0.4)})
    low, high = bf.simulate_intensities(model, {0.4: drifts(1.0), 0.2: drifts(1.0)}, seed=1).values()
    assert (low.settings.intensity, high.settings.intensity) == (0.2, 0.4)
    np.testing.assert_array_equal(low.each.picks, high.each.picks)
    assert_share(np.mean(low.each.counts == high.each.counts), 0.5, 10_000)


def test_an_empty_list_of_components_is_not_taken_for_all_in_silence():
    inventory = {"ID": ["pump"], "Location": [1], "Direction": [1], "Theta_0": [2], "Blocks": [2]}
    building = bf.read_building(inventory, fragility={"pump": bf.Fragility(0.5, 0.4, measure="PFA", unit="g")})
    demands = bf.Demands.fixed({"PFA-0-1": 0.5, "PFA-1-1": 0.5}, units="g")
    with pytest.warns(bf.BayesfragWarning, match="components is empty"):
        bf.exact_counts(building, demands, components=[])
