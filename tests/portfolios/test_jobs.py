"""OpenQuake jobs: the made-up town against closed forms, and OpenQuake's own against their known results."""

import shutil

import numpy as np
import pandas as pd
import pytest
from kit import Z
from scipy import special, stats

import bayesfrag as bf
from bayesfrag.errors import DataWarning
from bayesfrag.studies import Runner, run_portfolio

MEANS = {"stone": [0.2, 0.45], "brick": [0.3, 0.7], "frame": [0.5, 1.2]}
BETA = np.sqrt(np.log1p(0.6**2))
MAPPING = {"masonry": {"stone": 0.4, "brick": 0.6}, "concrete": {"frame": 1.0}}
LOSS_RATIOS = {"masonry": [0.4 * 0.25 + 0.6 * 0.2, 1], "concrete": [0.15, 1]}


@pytest.fixture
def town(examples, tmp_path):
    """The job of a copy of the town, after some edits: a file's name, the old text and the new."""
    folder = shutil.copytree(examples / "scenario", tmp_path / "town")

    def edited(*edits):
        for name, old, new in edits:
            (folder / name).write_text((folder / name).read_text().replace(old, new))
        return folder / "job.ini"

    return edited


def with_key(line):
    return "job.ini", "[risk]", f"[risk]\n{line}"


def by_scipy(folder):
    """The assets, each with its mean buildings in the two damage states. Two assets stand at each site in turn."""
    assets = pd.read_csv(folder / "exposure.csv")
    fields = pd.read_csv(folder / "fields.csv").pivot(index="event_id", columns="site_id", values="gmv_PGA")
    for row, asset in assets.iterrows():
        reached = sum(
            weight * stats.lognorm(BETA, scale=np.array(MEANS[name]) * np.exp(-(BETA**2) / 2)).cdf(fields[[row // 2]])
            for name, weight in MAPPING[asset.taxonomy].items()
        ).mean(axis=0)
        assets.loc[row, ["moderate", "complete"]] = asset.number * np.array([reached[0] - reached[1], reached[1]])
    ratios = np.array([LOSS_RATIOS[name] for name in assets.taxonomy])
    return assets.assign(losses=assets.structural * (assets[["moderate", "complete"]] * ratios).sum(axis=1))


def test_the_means_are_exact_and_the_realizations_agree_with_them(town):
    found = run_portfolio(town(), by="district", realizations=2000, seed=1)
    expected = by_scipy(town().parent).groupby("district")[["moderate", "complete", "losses"]].sum()
    assert found.by()[list(expected)].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-9)
    totals = found.values.to_dataframe()
    within_fields = totals.groupby(np.arange(2000) % 40).var().mean()  # every field is taken equally often
    assert (abs(totals.mean() - found.summary()["mean"]) < Z * np.sqrt(within_fields / 2000)).all()


def test_shared_capacity_gives_the_spread_of_its_closed_form(town):
    job = town(("mapping.csv", "stone,0.4", "stone,0"), ("mapping.csv", "brick,0.6", "brick,1"))
    (job.parent / "exposure.csv").write_text(
        "id,lon,lat,taxonomy,number,structural,night\na,13.3,42.3,masonry,200,1,1\nb,13.3,42.3,masonry,300,1,1\n"
    )
    (job.parent / "fields.csv").write_text("event_id,site_id,gmv_PGA\n0,0,0.25\n")
    found = run_portfolio(job, dependence=[0, 0.3, 0.7], realizations=20_000, seed=1)
    z = np.log(0.25 / 0.3) / BETA + BETA / 2
    p, both = special.ndtr(z), stats.multivariate_normal(cov=[[1, 0.3], [0.3, 1]]).cdf([z, z])
    for result, variance in ((found, 500 * (p - both) + 500**2 * (both - p * p)), (found.reference, 500 * p * (1 - p))):
        squares = (result.values["damaged"].values - 500 * p) ** 2
        assert abs(squares.mean() - variance) < Z * stats.sem(squares)
    assert found.damage.tolist() == found.reference.damage.tolist()


def test_a_fit_stands_in_place_of_a_function(town):
    spread = np.exp(0.3 * special.ndtri((np.arange(400) + 0.5) / 400))[:, None]
    drawn = bf.Fragility(spread * [0.4, 0.9], 0.4, measure="PGA", unit="g")
    pair = bf.Fragility([0.4, 0.9], 0.5, measure="PGA", unit="g").to("m/s2")
    first, second = (
        run_portfolio(town(), fragilities={"frame": each}, realizations=40, seed=1) for each in (drawn, pair)
    )
    assert first.damage.to_numpy() == pytest.approx(second.damage.to_numpy(), rel=2e-3)
    assert first.reference.damage["complete"] == pytest.approx(by_scipy(town().parent)["complete"].sum())
    with pytest.raises(bf.InputError, match="has 2 damage state"):
        run_portfolio(town(), fragilities={"frame": bf.Fragility(0.4, 0.4)})
    with pytest.raises(bf.InputError, match="Did you mean 'frame'"):
        run_portfolio(town(), fragilities={"frames": pair})


def test_a_mean_curve_of_many_draws_is_interpolated_closely():
    from bayesfrag.portfolios.means import _mean_chances

    curve = bf.Fragility(np.array([[0.2], [0.3], [0.5]]), 0.3)
    fields = np.random.default_rng(1).lognormal(-1, 1, (100, 50))
    expected = np.mean([stats.lognorm(0.3, scale=median).cdf(fields) for median in (0.2, 0.3, 0.5)], axis=(0, 1))
    assert _mean_chances(curve, fields)[:, 1] == pytest.approx(expected, abs=1e-6)


def test_occupants_go_by_the_time_of_day(town):
    def deaths(*edits):
        return run_portfolio(town(*edits), realizations=40, seed=1).means["fatalities"].sum()

    night, day = deaths(), deaths(("job.ini", "= night", "= day"))
    assert day < night / 2
    assert deaths(("job.ini", "time_event = day", "")) == pytest.approx((day + night) / 2)


@pytest.mark.parametrize(
    "key", ["region = 13.2 42.2, 13.32 42.2, 13.32 42.5, 13.2 42.5", "asset_hazard_distance = 0.7"]
)
def test_assets_that_the_job_leaves_out_are_counted(town, key):
    with pytest.warns(DataWarning, match=r"\d+ asset\(s\), with [\d,]+ buildings, do not lie"):
        found = run_portfolio(town(with_key(key)), realizations=40, seed=1)
    expected = by_scipy(town().parent).set_index("id").loc[found.assets["id"]]
    assert 0 < len(expected) < 24
    assert found.damage["complete"] == pytest.approx(expected["complete"].sum())


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (with_key("minimum_intensity = 0.1"), "minimum_intensity could change the result"),
        (with_key("liquefaction_fragility_file = x.xml"), "liquefaction_fragility_file could change"),
        (("job.ini", "gmfs_csv = fields.csv", "gsim = BooreAtkinson2008"), "oq export gmf_data"),
        (("job.ini", "scenario_damage", "classical_damage"), "is classical_damage.*oq export gmf_data"),
        (("job.ini", "= night", "= transit"), "no column transit"),
        (("consequences.csv", "brick,losses,0.2,1\n", ""), "losses has no factors for brick"),
        (("consequences.csv", "stone,losses", "stone,loses"), "'loses' is unknown"),
        (("mapping.csv", "frame", "steel"), "fragility function 'steel' is unknown"),
    ],
)
def test_what_cannot_be_applied_is_refused_by_name(town, edit, message):
    with pytest.raises(bf.InputError, match=message):
        run_portfolio(town(edit))


def test_the_command_gives_the_json_the_files_and_the_report(town, cli_json, tmp_path):
    bf.save(bf.Fragility([0.4, 0.9], 0.5, measure="PGA", unit="g"), tmp_path / "fit.nc")
    options = "--by", "district", "--dependence", "district=0.4,component=0.6", "-n", "400", "--seed", "1"
    files = "--fragility", f"frame={tmp_path / 'fit.nc'}", "--out", tmp_path / "o.nc", "--report", tmp_path / "r.html"
    found = cli_json("portfolio", town(), *options, *files)
    assert found["warnings"] == []
    assert np.sum([each["damage"] for each in found["by"].values()], axis=0) == pytest.approx(found["damage"])
    assert found["openquake"]["consequences"]["losses"]["mean"] == pytest.approx(by_scipy(town().parent).losses.sum())
    saved = bf.load(tmp_path / "o.nc")
    assert saved["losses"].quantile(0.95) == pytest.approx(found["consequences"]["losses"]["q95"])
    assert saved["mean"].sel(quantity="complete").sum() == pytest.approx(found["damage"][2])
    assert "as in OpenQuake" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.engines
def test_a_cluster_gives_the_same_result_as_one_process(town, tmp_path):
    from distributed import Client, LocalCluster

    options = {"dependence": "recommended", "realizations": 300_000, "seed": 1}
    alone = run_portfolio(town(), **options)
    with LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None) as cluster, Client(cluster) as client:
        spread = run_portfolio(town(), runner=Runner(client=client, folder=tmp_path / "parts"), **options)
    assert len(list((tmp_path / "parts").glob("part_*"))) > 1
    assert spread.to_dataset().identical(alone.to_dataset())


def test_openquakes_own_jobs_give_their_known_results(shared):
    jobs = shared / "portfolio" / "scenario_damage"
    second = run_portfolio(jobs / "case_2" / "job_risk.ini", realizations=40, seed=1)
    assert second.by("taxonomy").loc["RC"].round(1).tolist() == [680.5, 950.4, 369.1]
    people = run_portfolio(jobs / "case_18" / "job.ini", realizations=40, seed=1).means.sum()
    assert people.to_numpy() == pytest.approx([1, 1, 1, 100, 100])
    with pytest.raises(bf.InputError, match="no shaking at any"):
        run_portfolio(jobs / "case_10" / "job.ini")


def test_cianjur_has_the_value_that_its_xml_states(shared):
    fields, sites = {"event_id": [0], "site_id": [0], "gmv_PGA": [0.2]}, {"lon": [107.0], "lat": [-6.8]}
    exposure = shared / "portfolio" / "cianjur" / "Exposure_model_Cianjur.xml"
    buildings, _ = bf.formats.read_portfolio(exposure, fields, sites, reach_km=5000)
    assert buildings["count"].sum() == 184_239
    assert buildings["count"] @ buildings["value"] == pytest.approx(8.353e12, rel=1e-4)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ([("exposure.csv", "number", "edifici")], "each row counts as one building"),
        ([("fields.csv", "\n39,", "\n99,")], "40 events, numbered up to 99"),
        ([("fields.csv", ",0.", ",90.")], "beyond any earthquake"),
        ([("consequences.csv", "0.25,1", "25,100")], "in percent"),
        (
            [
                ("consequences.csv", "consequence,", "consequence,loss_type,"),
                ("consequences.csv", "losses,", "losses,structural,"),
                ("consequences.csv", "fatalities,", "fatalities,occupants,"),
            ],
            "No row of fatalities",
        ),
    ],
)
def test_a_likely_slip_is_warned_of(town, edits, message):
    with pytest.warns(DataWarning if "earthquake" not in message else bf.errors.UnitWarning, match=message):
        run_portfolio(town(*edits), realizations=40, seed=1)


def test_curves_that_cross_are_noted(town):
    assert "cross" not in run_portfolio(town(), realizations=40, seed=1).text()
    swapped = town(("fragility.xml", 'mean="0.45" stddev="0.27"', 'mean="0.15" stddev="0.09"'))
    assert "The curves of stone cross" in run_portfolio(swapped, realizations=40, seed=1).text()
