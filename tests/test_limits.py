"""Beyond each limit of docs/limits.md, a request is refused before any work is done for it."""

import io
import re
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest
import xlwt
from kit import CAPACITIES

import bayesfrag as bf
from bayesfrag import validation
from bayesfrag.inference.engines.nuts import Sampling
from bayesfrag.studies import Experiment, Survey, parts
from bayesfrag.studies.reading import read_study

HUGE = 100_000_000_000
PRIOR, FIVE = bf.Prior(median=1.0), Experiment("A", 5)
TOWN = {"x": [0, 1], "y": [0, 1], "pga [g]": [0.2, 0.3], "state": [0, 1]}
LABELLED = bf.Observations.actual([1, 2, 3, 2, 4, 1.5], labels={"lab": list("aabbcc")})


@pytest.fixture(autouse=True)
def no_replication_starts(monkeypatch):
    monkeypatch.setattr(parts.Runner, "run", lambda *_: pytest.fail("the work was started"))


CALLS = {
    "draws": lambda: bf.fit(CAPACITIES, draws=HUGE),
    "chains": lambda: Sampling(chains=HUGE),
    "tune": lambda: Sampling(tune=HUGE),
    "chains times tune": lambda: Sampling(chains=1000, tune=1_000_000),
    "draws of an update": lambda: bf.update(bf.Fragility(1.0, 0.4), CAPACITIES, draws=HUGE),
    "draws of weights": lambda: bf.fit_weights(LABELLED, levels=["lab"], draws=HUGE),
    "calibrate": lambda: bf.studies.calibrate(FIVE, PRIOR, replications=HUGE),
    "states": lambda: bf.studies.calibrate(FIVE, PRIOR, states=HUGE),
    "groups": lambda: bf.studies.calibrate(FIVE, PRIOR, groups=HUGE),
    "groups times specimens": lambda: bf.studies.calibrate(Experiment("A", 100_000), PRIOR, groups=5000),
    "estimators": lambda: bf.studies.compare_estimators(
        FIVE, bf.Fragility(1.0, 0.4), bf.Hazard.power_law(1e-4, 2), replications=HUGE
    ),
    "widths": lambda: bf.studies.expected_width(FIVE, PRIOR, replications=HUGE),
    "sizes": lambda: bf.studies.expected_width(FIVE, PRIOR, sizes=[5, HUGE]),
    "surveys": lambda: bf.studies.survey_size(Survey(buildings=3), [3], replications=HUGE),
    "specimens": lambda: Experiment("A", HUGE),
    "specimens times demands": lambda: Experiment("B", 1_000_000, range(1, 100)),
    "buildings": lambda: Survey(buildings=HUGE),
    "units in all": lambda: Survey(buildings=1000, systems=1000, floors=1000),
    "states of a survey": lambda: bf.read_survey(TOWN, tau=0.3, phi=0.5, range=10, n_states=21),
    "next demand": lambda: bf.studies.next_demand(PRIOR, specimens=HUGE),
}


@pytest.mark.parametrize("case", CALLS)
def test_a_count_beyond_its_limit_is_refused(case):
    with pytest.raises(bf.InputError, match="over the limit of"):
        CALLS[case]()


@pytest.mark.parametrize(
    "words",
    [
        "fit lecture_capacities.csv",
        "fit wall_states.csv",
        "update lecture_capacities.csv --median 1 --beta 0.4",
        "weights reconnaissance.csv --levels building,system",
    ],
)
def test_too_many_draws_end_a_command_with_one_message(cli, examples, words):
    command, file, *options = words.split()
    ended = cli(command, examples / file, *options, "--draws", 1_000_000_000)
    assert ended.exit_code == 2
    assert "draws is 1,000,000,000, which is over the limit" in ended.stderr


def test_a_careful_rerun_may_pass_the_limit_that_a_user_may_not():
    longer = Sampling(draws=10_000_000, tune=1_000_000).lengthened(16, 0.99)
    assert (longer.draws, longer.tune, longer.target_accept) == (160_000_000, 4_000_000, 0.99)


GOOD_TRIAL = '[calibration.first]\ntests = [{method = "A", specimens = 5}]\nprior = {median = [0.5, 2]}\n'


@pytest.mark.parametrize(
    "later",
    [
        GOOD_TRIAL.replace("first", "x") + f"replications = {HUGE}",
        GOOD_TRIAL.replace("first", "x") + f"groups = {HUGE}",
        GOOD_TRIAL.replace("first", "x") + f"states = {HUGE}",
        GOOD_TRIAL.replace("first", "x").replace("= 5", f"= {HUGE}"),
        GOOD_TRIAL.replace("calibration.first", "widths.x") + f"sizes = [{HUGE}]",
        f"[surveys.x]\nsurvey = {{buildings = 3}}\nreplications = {HUGE}",
        f"[surveys.x]\nsurvey = {{buildings = 3}}\nsizes = [{HUGE}]",
        "[surveys.x]\nsurvey = {buildings = 1000, systems = 1000, floors = 1000}",
    ],
)
def test_a_file_of_trials_is_refused_before_its_first_study_runs(cli, tmp_path, later):
    (tmp_path / "trials.toml").write_text(GOOD_TRIAL + later)
    ended = cli("calibrate", tmp_path / "trials.toml", "--out", tmp_path / "out")
    assert ended.exit_code == 2
    assert re.search(r"\.x.* over the limit of", ended.stderr)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".".join("a" * 20_000) + " = 1", "line 1 has a key of over"),
        ("seed = 1\n[" + " . ".join(['"a"'] * 20_000) + "]", "line 2 has a key of over"),
        ("x = {" + ".".join(["'a'"] * 20_000) + " = 1}", "a key of over"),
        ("x = " + "[" * 200 + "]" * 200, "nests"),
        ("x = " + "{a = " * 20_000, "nests"),
        ("seed = " + "9" * 20_000, "not valid TOML"),
        ("# " + "a" * 11 * 2**20, "over the limit of 10 MB"),
        ('[fits.a]\nfile = "study.toml"\ndraws = 1000000000', "'fits.a.draws'.* over the limit"),
    ],
    ids=["key", "header", "inline key", "arrays", "tables", "digits", "size", "draws"],
)
def test_a_study_file_beyond_the_limits_is_refused(tmp_path, text, cause):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(bf.InputError, match=cause):
        bf.studies.run_study(tmp_path / "study.toml")


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_dots_and_brackets_in_a_studys_text_and_comments_are_no_keys(tmp_path, quote):
    from bayesfrag.studies.assessment import schema

    text = "a." * 99 + "[" * 99
    (tmp_path / "study.toml").write_text(f"# it's {text}\ntitle = {quote}{text}{quote}")
    assert read_study(tmp_path / "study.toml", schema.Study)[0].title == text


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


# Each makes a workbook with a header, the capacities 1.5 and 2.5, and a note in a far cell, counted from 1.
def xlsx(row, column, rewrite=lambda sheet: sheet):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for value in ("capacity", 1.5, 2.5):
        book.active.append([value])
    book.active.cell(row, column, "note")
    book.save(buffer)
    with zipfile.ZipFile(buffer) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return zipped(members | {(sheet := "xl/worksheets/sheet1.xml"): rewrite(members[sheet])})


def xlsx_in_another_spelling(row, column):
    return xlsx(row, column, lambda sheet: re.sub(rb'<c r="(\w+)"( t="\w+")', rb"<c\2 r = '\1'", sheet))


def xlsx_with_no_addresses(row, column):
    def rewrite(sheet):
        sheet = re.sub(rb'(?=<c r="[A-Z]+%d")' % row, b"<c/>" * (column - 1), sheet)
        return re.sub(rb'<c r="\w+"', b"<c", sheet)

    return xlsx(row, column, rewrite)


def xls(row, column):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Sheet")
    for i, value in enumerate(("capacity", 1.5, 2.5)):
        sheet.write(i, 0, value)
    sheet.write(min(row, 65536) - 1, min(column, 256) - 1, "note")
    book.save(buffer)
    return buffer.getvalue()


def ods(row, column):
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    gap = '<table:table-cell table:number-columns-repeated="{}"/>'.format
    line = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'.format
    lines = [line(1, text("capacity")), line(1, number(1.5)), line(1, number(2.5)), line(row - 4, gap(1024))]
    lines += [line(1, gap(column - 1) + text("note")), line(1_048_576 - row or 1, gap(1024))]  # as LibreOffice pads
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    content = (
        f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="Sheet">'
        f"{''.join(lines)}</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def xlsb(row, column):
    def record(kind, body=b""):
        return (bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])) + bytes([len(body)]) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def cell(row, column, value):
        kind, body = (6, wide(value)) if isinstance(value, str) else (5, struct.pack("<d", value))
        return record(0, struct.pack("<I13x", row - 1)) + record(kind, struct.pack("<II", column - 1, 0) + body)

    cells = cell(1, 1, "capacity") + cell(2, 1, 1.5) + cell(3, 1, 2.5) + cell(row, column, "note")
    sheet = record(129) + record(148, bytes(16)) + record(145) + cells + record(146) + record(130)
    book = record(156, struct.pack("<II", 0, 1) + wide("rId1") + wide("Sheet")) + record(144) + record(132)
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationships><Relationship Id="rId1" Type="{kind}/{{}}" Target="{{}}"/></Relationships>'.format
    return zipped(
        {
            "_rels/.rels": link("officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": book,
            "xl/_rels/workbook.bin.rels": link("worksheet", "worksheets/sheet1.bin"),
            "xl/worksheets/sheet1.bin": sheet,
        }
    )


WORKBOOKS = [xlsx, xlsx_in_another_spelling, xlsx_with_no_addresses, xls, ods, xlsb]


@pytest.mark.parametrize("workbook", WORKBOOKS)
def test_a_stray_far_cell_is_named_before_the_sheet_is_laid_out(tmp_path, monkeypatch, workbook):
    monkeypatch.setattr("python_calamine.CalamineWorkbook", None)
    row, column, address = (65536, 256, "IV65536") if workbook is xls else (1_048_576, 47, "AU1048576")
    (tmp_path / "book").write_bytes(workbook(row, column))
    with pytest.raises(bf.InputError, match=f"reaches to {address}, with values in only 4 cells"):
        bf.read_observations(tmp_path / "book")


@pytest.mark.parametrize("workbook", WORKBOOKS)
def test_a_note_some_way_off_is_read(workbook):
    from bayesfrag.formats.tables.workbooks import read_sheets

    (rows,) = read_sheets(workbook(900, 47), "book").values()
    assert ([row[0] for row in rows[:3]], rows[899][46]) == (["capacity", "1.5", "2.5"], "note")


def test_formatting_alone_does_not_make_a_sheet_large(tmp_path):
    def rewrite(sheet):
        far = b'<row r="1048576"><c r="XFC1048576" s="0"></c><c r="XFD1048576" s="0"/></row>'
        return sheet.replace(b"</sheetData>", far + b"</sheetData>")

    (tmp_path / "book.xlsx").write_bytes(xlsx(4, 1, lambda sheet: rewrite(re.sub(rb'<row r="4".*</row>', b"", sheet))))
    assert bf.read_observations(tmp_path / "book.xlsx").lower.tolist() == [1.5, 2.5]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_the_processs_own_limit_on_memory_is_heeded(limit):
    code = f"""
import resource
from bayesfrag.validation import check_memory
resource.setrlimit(resource.{limit}, (2 * 10**9, 2 * 10**9))
check_memory(5e8, "A small array", "")
taken = __import__("mmap").mmap(-1, 13 * 10**8, flags=__import__("mmap").MAP_PRIVATE)
check_memory(5e8, "A second array", "")
"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False).stderr
    assert "InputError: A second array would take 0.5 GB" in said


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/jobs/7/step", "jobs/7/memory.max"),
        ("3:cpu:/other\n4:memory:/jobs/7", "memory/jobs/7/memory.limit_in_bytes"),
        ("4:memory:/outside/the/container", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_control_groups_limit_on_memory_is_heeded(tmp_path, monkeypatch, membership, file):
    for name, text in {"proc/self/cgroup": membership, f"sys/fs/cgroup/{file}": "1000000000\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr("bayesfrag.memory._ROOT", tmp_path)
    validation.check_memory(7e8, "The array", "")
    with pytest.raises(bf.InputError, match=r"may use 1\.0 GB"):
        validation.check_memory(8e8, "The array", "")


def test_the_manual_states_each_limit():
    from bayesfrag import limits

    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
    stated = {name: f" {value:,} " in page for name, value in vars(limits).items() if name.isupper()}
    assert stated == dict.fromkeys(stated, True) != {}
