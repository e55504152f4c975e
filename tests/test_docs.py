"""The README's and the manual's examples run as printed, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from kit import ignoring

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Each block's language, the file that it stands for, and its text."""
    return re.findall(r'```(\w+)(?: title="([^"]+)")?\n(.*?)```', page.read_text(encoding="utf-8"), re.S)


@pytest.mark.examples
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, file, text in blocks(page):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            with ignoring():
                exec(text, names)
        for line in text.replace("\\\n", "").splitlines() if language in ("sh", "bash") else ():
            if line.startswith("bayesfrag"):
                result = cli(*shlex.split(line, comments=True)[1:])
                assert result.exit_code == 0, (line, result.stderr)
                assert page.name != "tutorial.md" or not result.stderr


def test_the_tutorial_says_what_its_steps_give(cli_json, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _, file, text in blocks(ROOT / "docs" / "tutorial.md"):
        if file:
            Path(file).write_text(text)
    fit = cli_json("fit", "cabinets.csv", "--seed", 1, "--out", "f.nc")["fits"][0]
    assert [round(fit["median"][q], 1) for q in ("q05", "q50", "q95")] == [0.7, 0.9, 1.2]
    assert round(fit["beta"]["q50"], 1) == 0.4
    rate = cli_json("rate", "f.nc", "--hazard", "site.csv", "--exposure", 50)["rates"][0]
    assert (round(1 / rate["rate"]["mean"], -3), round(rate["rate"]["q95"] / rate["rate"]["q05"])) == (6000, 7)
    assert rate["probability"]["mean"] < 0.01


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in target.read_text(encoding="utf-8").lower()
