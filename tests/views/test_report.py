"""The report opens with the answer, takes any result, and holds together in a browser."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from kit import BINS, CAPACITIES, equal_units, ignoring
from scipy import stats

import bayesfrag as bf

AWKWARD = ["<b>x</b>", "<script>document.title='run'</script>", "a very long name " * 8]


def written(result, path, **keywords):
    bf.report(result, path / "r.html", **keywords)
    return (path / "r.html").read_text()


def opening(page):
    return html.unescape(re.search('<div class="answer">(.*?)</div>', page, re.S)[1])


def test_the_answer_comes_first_with_its_interval_and_unit(tmp_path):
    fit = bf.fit(bf.Observations.actual(CAPACITIES.lower, measure="PGA", unit="g"), seed=1)
    page = written({"Pump": fit}, tmp_path)
    middle, low, high = map(float, re.search(r"PGA = (\S+) g \((\S+) to (\S+)\)", opening(page)).groups())
    assert (low, middle, high) == pytest.approx((0.3709, 0.5607, 0.8476), rel=0.04)  # by quadrature
    headings = re.findall("<h2>(.*?)</h2>", page)
    assert (headings[:2], headings[-1]) == (["Findings", "Warnings"], "To repeat this")
    assert page.index("To repeat this") < page.index("Priors") < page.index("Seed and versions")


def test_a_rate_is_stated_as_a_chance_too(tmp_path):
    page = written(bf.failure_rate(bf.Fragility(1.0, 0.4), bf.Hazard.power_law(1e-3, 2)), tmp_path)
    rate = 1e-3 * np.exp(2**2 * 0.4**2 / 2)
    assert f"{rate:.3g} a year, or {100 * stats.expon.cdf(50 * rate):.2g}% in 50 years" in opening(page)


def test_warnings_of_the_reading_the_fit_and_the_rate_are_kept(tmp_path):
    with ignoring():
        fit = bf.fit(bf.read_observations({"pga": [0.5, 0.7, None], "failed": [0, 0, 1]}, unit="g"), seed=1)
        rates = bf.failure_rate(fit, bf.Hazard.table([0.1, 0.2], [[0.1, 0.01]], unit="g"))
    page = html.unescape(written([fit, rates], tmp_path))
    said = re.search('<ul class="warnings">(.*?)</ul>', page, re.S)[1]
    assert all(text in said for text in ("have no value", "Quote that bound", rates.attrs["warnings"][:40]))
    assert "only bound it" in opening(page)


def test_any_result_can_be_reported(tmp_path):
    building, demands = equal_units(5, 0.3)
    damage = bf.simulate(building, demands, realizations=200, seed=1)
    results = [damage, bf.exact_counts(building, demands), bf.classical.point_fit(BINS), BINS, building]
    results += [bf.Fragility([1, 2], 0.4), damage.damaged_blocks(), pd.DataFrame({"a": [1.5]})]
    for result in results:
        assert len(opening(page := written(result, tmp_path))) > 20
        assert "<table" in page or "<img" in page
    assert "There were none" in written(damage, tmp_path)
    assert "do not keep their warnings" in written(pd.DataFrame({"a": [1.5]}), tmp_path)
    with pytest.raises(bf.InputError, match="cannot be reported"):
        bf.report("text", tmp_path / "r.html")


PROBE = """<iframe src="r.html" style="width:360px;height:700px;border:0" onload="
const d = this.contentDocument, root = d.documentElement;
document.body.textContent = JSON.stringify({
  overflow: root.scrollWidth - root.clientWidth, title: d.title, text: d.body.innerText,
  markup: d.querySelectorAll('b, script').length,
  fetched: this.contentWindow.performance.getEntriesByType('resource').length,
  images: [...d.images].map(image => image.naturalWidth),
  answer: d.querySelector('.answer').getBoundingClientRect().top})
"></iframe>"""


def test_the_report_in_a_browser(cli, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    rows = pd.DataFrame({"wall": np.repeat(AWKWARD, 5), "capacity": np.tile(CAPACITIES.lower, 3)})
    rows.to_csv(tmp_path / "walls.csv", index=False)
    assert cli("fit", tmp_path / "walls.csv", "--by", "wall", "--report", tmp_path / "r.html").exit_code == 0
    sources = re.findall(r'(?:src|href)="([^"]*)"', (tmp_path / "r.html").read_text())
    assert [source[:15] for source in sources] == ["data:image/png;"] * 3
    (tmp_path / "probe.html").write_text(PROBE)
    quiet = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
    command = [browser, "--headless", *quiet.split(), "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)

    def browse(*words):
        return subprocess.run([*command, *words], capture_output=True, text=True, timeout=120, check=True).stdout

    dom = browse("--allow-file-access-from-files", "--dump-dom", (tmp_path / "probe.html").as_uri())
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.S)[1]))
    assert (seen["overflow"], seen["markup"], seen["fetched"]) == (0, 0, 0)
    assert seen["title"] == "Fragility fit: walls.csv"
    assert all(name.strip() in seen["text"] for name in AWKWARD)
    assert len(seen["images"]) == 3
    assert all(seen["images"])
    assert seen["answer"] < 300  # on a phone's first screen
    browse(f"--print-to-pdf={tmp_path / 'r.pdf'}", (tmp_path / "r.html").as_uri())
    assert 1 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "r.pdf").read_bytes())) <= 4
