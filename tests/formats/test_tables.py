"""The one door for tables: every way of saving a file gives the clean file's result, or a message."""

import csv
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st
from kit import ignoring

import bayesfrag as bf
from bayesfrag.errors import DataWarning
from bayesfrag.formats.tables import files, reading

CURVE = {"Wänd": bf.Fragility(0.01, 0.4, measure="PID", unit="rad")}


def observations(path):
    o = bf.read_observations(path)
    return o.lower.tolist(), o.upper.tolist(), o.count.tolist(), o.label("lab").tolist(), o.unit


def inventory(path):
    return bf.read_building(path, fragility=CURVE, storeys=4).groups.to_dict("list")


def demands(path):
    d = bf.read_demands(path)
    return d.channels, d.units, d.values.tolist()


def hazard(path):
    h = bf.read_hazard(path)
    return h.measure, h.unit, [(c.site, c.levels.tolist(), c.rates.tolist()) for c in h.curves]


TABLES = {
    observations: [
        ["lab", "demand [g]", "failed", "total"],
        ["Zürich", 0.25, 0, 12],
        ["01", 0.5, 3, 12],
        ["1", 1.25, 9, 10],
        ["NA", 2.5, 8, 8],
    ],
    inventory: [
        ["ID", "Units", "Location", "Direction", "Theta_0", "Blocks"],
        ["Wänd", "ft", "1, 2", "1,2", 12.5, 2],
        ["Wänd", "ft", "3--4", "1", 0.75, 1],
    ],
    demands: [["", "1-PID-1-1", "1-PFA-0-1"], ["Units", "rad", "g"], [0, 0.0125, 0.45], [1, 0.02, 1.5]],
    hazard: [["site", "PGA [g]", "rate"], ["Aíl", 0.1, 0.02], ["Aíl", 0.5, 0.0015], ["Aíl", 1.5, 1e-05]],
}


def text(rows, delimiter=",", decimal=".", **dialect):
    buffer = io.StringIO()
    cells = ([str(c).replace(".", decimal) if isinstance(c, float) else c for c in row] for row in rows)
    csv.writer(buffer, delimiter=delimiter, **({"lineterminator": "\n"} | dialect)).writerows(cells)
    return buffer.getvalue()


def xlsx(rows, **others):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, content in {**others, "Data": rows}.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def xls(rows):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(buffer)
    return buffer.getvalue()


FORMS = {
    **{
        name: lambda rows, name=name: text(rows).encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "windows lines": lambda rows: text(rows, lineterminator="\r\n").encode(),
    "old mac lines": lambda rows: text(rows, lineterminator="\r").encode(),
    "one accent decomposed": lambda rows: text(rows).replace("í", "i\u0301", 1).replace("ä", "a\u0308", 1).encode(),
    "tabs": lambda rows: text(rows, "\t").encode(),
    "semicolons": lambda rows: text(rows, ";").encode(),
    "semicolons, decimal commas": lambda rows: text(rows, ";", ",").encode("cp1252"),
    "tabs, decimal commas": lambda rows: text(rows, "\t", ",").encode("utf-16"),
    "quoted decimal commas": lambda rows: text(rows, ",", ",").encode(),
    "all quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL).encode(),
    "titles": lambda rows: text([["Test series 4, March 2019"], [], *rows]).encode(),
    "comments and blanks": lambda rows: text([["# by hand"], *rows[:2], [], ["# again"], *rows[2:], [], []]).encode(),
    "capitals": lambda rows: text([[name.upper() for name in rows[0]], *rows[1:]]).encode(),
    "spaces": lambda rows: text([[f" {cell} " for cell in row] for row in rows]).encode(),
    "empty columns": lambda rows: text([[*row, "", ""] for row in rows]).encode(),
    "excel's hint": lambda rows: ("sep=;\n" + text(rows, ";")).encode(),
    "xlsx": xlsx,
    "xlsx with a title and notes": lambda rows: xlsx([["Series 4"], [], *rows], Notes=[["See the next sheet"]]),
    "xls": xls,
}


@pytest.fixture
def saved(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("read", TABLES)
def test_every_form_gives_the_clean_result(read, form, saved):
    assert read(saved(FORMS[form](TABLES[read]), "other")) == read(saved(text(TABLES[read])))


def test_the_clean_results_are_right(saved):
    lower, upper, count, labels, unit = observations(saved(text(TABLES[observations])))
    assert lower == [0.25, 0, 0.5, 0, 1.25, 0]
    assert upper == [np.inf, 0.5, np.inf, 1.25, np.inf, 2.5]
    assert (count, labels, unit) == ([12, 3, 9, 9, 1, 8], ["Zürich", "01", "01", "1", "1", "NA"], "g")
    groups = inventory(saved(text(TABLES[inventory])))
    assert (groups["location"], groups["quantity"]) == ([1, 1, 2, 2, 3, 4], [12.5] * 4 + [0.75] * 2)
    assert demands(saved(text(TABLES[demands])))[1:] == (("rad", "g"), [[0.0125, 0.45], [0.02, 1.5]])
    assert hazard(saved(text(TABLES[hazard]))) == ("PGA", "g", [("Aíl", [0.1, 0.5, 1.5], [0.02, 0.0015, 1e-5])])


@pytest.mark.parametrize("words", ["yes no", "Y N", "TRUE FALSE", "1 0", "Failed survived", "T F"])
def test_outcomes_in_words(words, saved):
    o = bf.read_observations(saved("pga,failed\n0.5,{}\n0.4,{}\n".format(*words.split())))
    assert (o.upper.tolist(), o.measure) == ([0.5, np.inf], "PGA")


def test_states_units_rows_and_text_columns(saved):
    o = bf.read_observations(saved("drift   state\n[%]   -\n0.5   DS0\n1.0   ds2\n1.5   2\n"))
    assert (o.state.tolist(), o.is_survivor.tolist(), o.unit) == ([1, 2, 2], [True, False, False], "%")
    assert bf.read_observations(saved("0.5\n0.75\n1.5\n")).lower.tolist() == [0.5, 0.75, 1.5]


def test_forms_from_other_keyboards_and_number_formats(saved):
    o = bf.read_observations(saved("SA\uff081.0\uff09 \uff3bg\uff3d,failed\n\uff10\uff0e\uff15,yes\n"))
    assert (o.measure, o.unit, o.upper.tolist()) == ("SA(1.0)", "g", [0.5])
    assert inventory(saved("ID,Location,Direction,Theta_0\nWänd,1.20E+01,1.00E+00,2\n"))["location"] == [12]


@pytest.mark.parametrize("delimiter", ["\t", ", "])
def test_spaces_within_cells_are_not_the_delimiter(delimiter, saved):
    path = saved("ID;Classes;System\nframe;1 | 3;frame\nwall;0;\n".replace(";", delimiter))
    assert bf.formats.read_safety_classes(path)["frame"].classes == (1, 3)


@pytest.mark.parametrize(
    "content", ["lab,capacity\n北京实验室,1\n".encode("gbk"), "lab,capacity\né,1\n".encode() + b"\xeb,2\n"]
)
def test_a_doubtful_code_page_is_a_warning(content, saved):
    with pytest.warns(DataWarning, match="is not Unicode"):
        assert bf.read_observations(saved(content)).lower[0] == 1


def test_percent_follows_the_header(saved):
    assert bf.read_observations(saved("capacity [%]\n0.5%\n1\n")).lower.tolist() == [0.5, 1]
    assert bf.read_observations(saved("capacity\n0.5%\n1%\n")).lower.tolist() == [0.005, 0.01]
    book = openpyxl.load_workbook(io.BytesIO(xlsx([["capacity [%]"], [0.005], [0.01]])))
    book["Data"]["A2"].number_format = book["Data"]["A3"].number_format = "0.0%"
    book.save(path := saved("", "shown.xlsx"))
    assert bf.read_observations(path).lower.tolist() == [0.5, 1]


def test_frames_and_arrays_are_tables_too():
    frame = pd.DataFrame(TABLES[observations][1:], columns=TABLES[observations][0])
    assert observations(frame)[2] == [12, 3, 9, 9, 1, 8]
    assert bf.read_observations(np.array([0.1 + 0.2, 1.25])).lower.tolist() == [0.1 + 0.2, 1.25]


def test_kinds_mix_in_one_file_and_the_roles_are_told(saved):
    o = bf.read_observations(saved("capacity,demand,failed,lower,upper,weight\n1,,,,,70\n,2,no,,,80\n,,,3,4,90\n"))
    assert sorted(zip(o.lower, o.upper, strict=True)) == [(1, 1), (2, np.inf), (3, 4)]
    assert (o.weight == 1).all()
    assert "3 of 3 rows used; capacity = 'capacity'" in o.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('capacity\n"1,250"\n"2,500"\n', "row 2, column 'capacity': '1,250' is ambiguous"),
        ("capacity;lab\n1.250;a\n2.500;b\n", "ambiguous"),
        ("lab,capacity\na,0,5\nb,0,7\n", "more cells than the header"),
        ('lab,capacity\n"a,0.5\nb,0.7\n', "quotation mark"),
        ("capacity,unit\n1,g\n2,m/s2\n", "mixed units"),
        ("drift,result\n1,cracked\n2,fine\n", "--failed or --state"),
        ("capacity,failed\n1,yes\n2,no\n", "--capacity COL if specimens failed AT"),
        ("a,b\n1,2\n3,4\n", "not clear which column"),
        ("pga,pgv,failed\n1,2,yes\n", "could each be the demand"),
        ("capacity\n1\n#DIV/0!\n", "row 3"),
        ("demand,failed\n1,maybe\n", "'maybe' is not understood"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0", "not readable text"),
        (b"PK\x03\x04 cut short", "not a workbook"),
    ],
)
def test_doubt_is_an_error(content, message, saved):
    with pytest.raises(bf.InputError, match=message):
        bf.read_observations(saved(content))


def test_what_is_left_out_is_counted(saved):
    with pytest.warns(DataWarning) as caught:
        o = bf.read_observations(saved("specimen,capacity\na,1\nb,NaN\na,2\n#c,9\nmean,1.5\n"))
    told = " ".join(str(w.message) for w in caught)
    assert o.lower.tolist() == [1, 2]
    assert all(part in told for part in ("1 row(s) have no value", "appears twice", "start with #", "'mean'"))


def test_sheets(saved):
    path = saved(xlsx([["capacity"], [1.5]], Old=[["capacity"], [2.5]]), "two.xlsx")
    assert bf.read_observations(path, sheet="old").lower.tolist() == [2.5]
    with pytest.raises(bf.InputError, match=r"several sheets.*--sheet"):
        bf.read_observations(path)


def test_a_workbook_with_entities_or_far_cells_is_refused(saved):
    buffer = io.BytesIO(xlsx([["capacity"], [1.5]]))
    book = openpyxl.load_workbook(buffer)
    book["Data"]["XFD1000000"] = 1
    book.save(far := saved("", "far.xlsx"))
    with pytest.raises(bf.InputError, match="spans over"):
        bf.read_observations(far)
    with zipfile.ZipFile(buffer, "a") as archive:
        archive.writestr("xl/more.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')
    with pytest.raises(bf.InputError, match="XML entities"):
        bf.read_observations(saved(buffer.getvalue(), "entities.xlsx"))


def test_limits(saved, cli):
    with (large := saved("capacity\n" + "1\n" * 300, "large.csv")).open("r+b") as file:
        file.truncate(files.MOST_BYTES + 1)
    with pytest.raises(bf.InputError, match="over the limit of 500 MB"):
        bf.read_observations(large)
    with pytest.raises(bf.InputError, match="over the limit of 5,000,000 rows"):
        bf.read_observations(saved("capacity\n" + "1\n" * (reading.MOST_ROWS + 1)))
    groups = saved("lab,capacity\n" + "".join(f"lab {i},1\n" for i in range(5001)))
    assert "over the limit of 5,000 fits" in cli("fit", groups, "--by", "lab").stderr


CELLS = st.sampled_from(
    [
        *["", " ", "0", "-1", "1e999", "1e-320", "nan", "inf", "1,250", "0,5", "5%", ">2", "<0", "1 g", "9" * 30],
        *["yes", "none", "DS2", "DS99", "all", "roof", "9--1", '"', "#", "\n", "\0", "Units", "g", "[", "=1", "é"],
        *["capacity", "state", "lower", "upper", "total", "specimen", "Family", "Theta_1", "ERROR", "imt", "poe"],
    ]
) | st.text(max_size=4)


@pytest.mark.parametrize("read", TABLES)
@given(data=st.data())
def test_any_table_ends_in_a_result_or_an_input_error(read, data, tmp_path_factory):
    rows = [list(row) for row in TABLES[read]]
    for _ in range(data.draw(st.integers(1, 5))):
        row = data.draw(st.sampled_from(rows))
        at = data.draw(st.integers(0, len(row)))
        row[at : at + data.draw(st.integers(0, 1))] = [data.draw(CELLS)]
    delimiter = data.draw(st.sampled_from(",;\t "))
    content = "\n".join(delimiter.join(map(str, row)) for row in rows).encode(errors="replace")
    path = tmp_path_factory.mktemp("any") / "table"
    path.write_bytes(content[: data.draw(st.none() | st.integers(0, 60))] + data.draw(st.binary(max_size=1)))
    try:
        with ignoring():
            result = read(path)
    except bf.InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert "nan" not in repr(result[:3] if read is observations else result).replace("'nan'", "")


@pytest.mark.parametrize(("delimiter", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r")])
def test_a_long_file_is_split_alike_with_and_without_quotes(delimiter, end, saved):
    rows = [["Series 4"], [], ["lab", "capacity", "note"], *([f" L{i % 7}", i + 0.5, "x"] for i in range(9000))]
    rows[50], rows[7000], rows[8000] = [], ["L1", 2.5], ["# a comment"]
    plain, quoted = (
        bf.read_observations(saved(text(rows, delimiter, lineterminator=end, quoting=quoting))).to_frame()
        for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    )
    assert plain.equals(quoted)
    assert plain.iloc[-1][["row", "lower", "lab"]].tolist() == [9003, 8999.5, "L4"]


def test_a_jump_from_no_damage_to_a_high_state_is_named():
    with pytest.warns(DataWarning, match="jumps from state 0 to 9"):
        bf.read_observations({"demand": [0.1, 0.2, 0.3, 0.4], "state": [0, 0, 9, 0]})


def test_a_code_for_no_value_acts_alike_as_a_number_and_as_a_text():
    table = {"capacity": [1, 2, 3, 4], "x": [0, 1, 2, None]}
    with ignoring():
        by_number, by_text = (bf.inspect(table, missing=code, where="x>0.5") for code in (0, "0"))
    assert by_number.notices == by_text.notices


def test_a_condition_names_another_spelling_of_its_number(tmp_path):
    (tmp_path / "t.csv").write_text("capacity,t\n1.1,10\n1.2,10.0\n1.3,12\n")
    with pytest.warns(DataWarning, match="'10.0' was taken to differ from '10'"):
        assert bf.read_observations(tmp_path / "t.csv", labels=["t"], where="t=10").n == 1
