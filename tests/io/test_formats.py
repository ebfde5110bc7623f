"""Opening, unpacking and decoding files, and reading each format."""

import gzip
import io
import zipfile
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata

from votelab import DataWarning, InputError, ballots, export, multiparty, read_table, rollcall

WORKSPACE = Path(__file__).parent / "r" / "workspace.RData"  # written by r/write.R
RANKS = WORKSPACE.with_name("ranks.rds")
SMALL = pd.DataFrame({"party": ["Red", "Blue"], "votes": [12.5, 7]})


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return io.BytesIO(content.getvalue())


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for place, value in cells.items():
            sheet[place] = value
    book.save(content)
    return io.BytesIO(content.getvalue())


def test_a_fraction_in_a_workbook_is_never_a_thousand():
    book = workbook(one={"A1": "a", "B1": "b", "A2": 12.345, "B2": 8500, "A3": 7, "B3": 2})
    assert multiparty.log_ratios(book, ["a", "b"])["a"].iloc[0] == pytest.approx(
        np.log(12.345 / 8500)
    )


def test_sheets_files_and_objects_are_chosen_by_name_or_position(tmp_path):
    def book():
        return workbook(empty={}, one={"A1": "x", "A2": 1}, two={"A1": "x", "A2": 2})

    with pytest.warns(DataWarning, match=r"first of 2 sheets, 'one'.*sheet="):
        assert read_table(book())["x"][0] == 1
    assert read_table(book(), "two")["x"][0] == read_table(book(), 2)["x"][0] == 2
    assert read_table(zipped(only=book().read(), README="hello"), "two")["x"][0] == 2
    rdata.write_rda(tmp_path / "a.rda", {"one": SMALL, "two": SMALL.head(1), "n": np.ones(3)})
    two = b"party,votes\nRed,12.5\n"
    for source in (lambda: tmp_path / "a.rda", lambda: zipped(one=SMALL.to_csv(), two=two)):
        with pytest.raises(InputError, match=r"more than one .* among 'one', 'two'"):
            read_table(source())
        with pytest.raises(InputError, match=r"has no .* 'three'"):
            read_table(source(), "three")
        assert read_table(source(), "two")["votes"].to_list() == [12.5]


def test_r_row_names_are_kept(tmp_path):
    rdata.write_rds(tmp_path / "a.rds", SMALL.set_axis(pd.Index(["Red", "Blue"], dtype=object)))
    assert read_table(tmp_path / "a.rds").index.to_list() == ["Red", "Blue"]


def test_stata_labels(tmp_path):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"member": np.arange(200) % 10, "vote": np.arange(200) // 10})
    rows = rows.assign(defect=rng.integers(0, 2, 200), side=rows["member"] % 2, age=[40, 99] * 100)
    labels = {"defect": {0: "loyal", 1: "rebel"}, "side": {0: "left", 1: "right"}}
    rows.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    fit = rollcall.fit(tmp_path / "a.dta", "defect ~ side", method="laplace")
    plain = rollcall.fit(rows, "defect ~ side", method="laplace")
    assert fit.params["side[T.right]"] == pytest.approx(plain.params["side"])
    rows.to_stata(tmp_path / "b.dta", value_labels={"age": {99: "refused"}})
    with pytest.warns(DataWarning, match="'age' was read as numbers, though 99 means 'refused'"):
        assert read_table(tmp_path / "b.dta")["age"].max() == 99


def test_ballot_files_may_be_open_or_packed():
    blt = b'2 1\n3 1 2 0\n2 2 0\n0\n"A"\n"B"\n"Title"\n'
    for source in (io.BytesIO(gzip.compress(blt)), zipped(x=blt), io.StringIO(blt.decode())):
        votes = ballots.read(source)
        assert votes.first_preferences().to_list() == [3, 2]
        assert "read as a blt file" in repr(ballots.count_stv(votes))


def test_the_limits_hold_for_what_is_unpacked(monkeypatch):
    monkeypatch.setattr("votelab._io.files.MAX_BYTES", 10_000)
    text = b"a,b\n" + b"1,2\n" * 5000
    with pytest.raises(InputError, match="larger than the limit"):
        read_table(io.BytesIO(text))
    # R's 1:n, as that program writes it.
    numbers = np.array([2, 0x40000, 0x20300, 238, 2, 1, 0x40009, 14], ">i4").tobytes()
    rest = np.array([254, 14, 3], ">i4").tobytes() + np.array([2e9, 1, 1], ">f8").tobytes()
    sequence = b"X\n" + numbers + b"compact_intseq" + rest + (254).to_bytes(4)
    inside_a_workbook = zipped(**{"xl/sharedStrings.xml": text})
    for source in (
        io.BytesIO(gzip.compress(text)),
        zipped(a=text),
        inside_a_workbook,
        io.BytesIO(sequence),
    ):
        with pytest.raises(InputError, match="unpacks to over"):
            read_table(source)
    for _ in range(5):
        text = gzip.compress(text[:100])
    with pytest.raises(InputError, match="packed more than 3 times"):
        read_table(io.BytesIO(text))


def test_small_files_that_would_fill_memory_are_refused():
    wide = io.StringIO("a," * 20_000 + "b\n" + "1,2\n" * 20_000)
    for source in (wide, workbook(one={"A1": "x", "XFD1000000": "x"})):
        with pytest.raises(InputError, match="over the limit"):
            read_table(source)
    with pytest.raises(InputError, match="only 2 cells are filled"):
        read_table(workbook(one={"A1": "x", "CA1000000": "x"}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimal": ";"}, "decimal must be one of"),
        ({"decimal": ".", "thousands": "."}, "cannot both be"),
        ({"header": -1}, "header must be a whole number"),
        ({"header": 9}, "empty below that header"),
        ({"sheet": "x"}, "holds one table"),
        ({"delimiter": "ab"}, "one character"),
        ({"encoding": "klingon"}, "cannot be decoded"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        read_table(io.BytesIO(b"a,b\n1,2\n"), **options)


def test_files_that_are_closed_or_used_up():
    file = io.StringIO("a,b\n1,2\n")
    read_table(file)
    with pytest.raises(InputError, match="already been read"):
        read_table(file)
    file.close()
    with pytest.raises(InputError, match="closed file"):
        read_table(file)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("name", ["É", "O\u2019Neill", "§§§ ½ †", "ÅÄÖ", "charset=latin-1 é"])
@pytest.mark.parametrize("rows", [1, 500])
def test_any_names_are_decoded(encoding, name, rows):
    raw = ("x\n" + f"{name}\n" * rows).encode(encoding)
    with pytest.warns(DataWarning, match="Windows-1252") if encoding == "cp1252" else nullcontext():
        assert set(read_table(io.BytesIO(raw))["x"]) == {name}
    assert set(read_table(io.BytesIO(raw), encoding=encoding)["x"]) == {name}


def test_bytes_that_no_encoding_fits_are_refused():
    for raw in (b"x\n\x81\n", "x\na\n".encode("utf-16-le")):
        with pytest.raises(InputError, match="encoding="):
            read_table(io.BytesIO(raw))


@pytest.mark.parametrize("mark", ",;\t")
def test_a_bare_na_among_quoted_strings_is_missing(mark):
    text = '"party","land","n"\n"A",NA,1e+05\n"B","NA",NA\n"C","x NA y",2\n'.replace(",", mark)
    assert read_table(io.StringIO(text))["land"].fillna("?").to_list() == ["?", "NA", "x NA y"]


@pytest.mark.parametrize(
    "text", ["land,n\nNA,1\nZA,2\n", 'land,n\nNA,1\n"Congo, DR",2\n', '"land","n"\nNA,1\nZA,2\n']
)
def test_namibia_is_not_missing(text):
    assert read_table(io.StringIO(text))["land"][0] == "NA"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("labelled", ["Yes", "No", None]),
        ("labelled_text", ["Male", "Female", None]),
        ("declared_missing", [30, 40, None]),
        ("missing_range", ["Yes", "No", None]),
        ("integer64", [5000, 3, None]),
        ("na_level", ["u", None, "v"]),
        ("scaled", [-1, 0, 1]),
        ("series", [4, 5, 6]),
        ("latin", ["O\u2019Neill", "a", None]),
        ("berlin", [pd.Timestamp("2021-01-01"), pd.Timestamp("2021-07-01"), None]),
    ],
)
def test_r_columns_hold_what_r_shows(name, expected):
    column = read_table(WORKSPACE, name)["x"]
    assert [None if pd.isna(value) else value for value in column] == expected


def test_r_tables_keep_every_column():
    assert read_table(WORKSPACE, "one_name").to_numpy().tolist() == [[1, 2]]
    assert read_table(WORKSPACE, "nested")["x"][2]["k"].to_list() == [1, 2]
    with pytest.raises(InputError, match=r"the column 'x' is a table.*do.call"):
        read_table(WORKSPACE, "two_wide")


def test_r_columns_that_are_in_doubt_are_named():
    with pytest.warns(DataWarning, match="'x' was read as numbers, though 99 means 'Refused'"):
        assert read_table(WORKSPACE, "some_labels")["x"].max() == 99
    with pytest.warns(DataWarning, match="'x' has no known time zone"):
        read_table(WORKSPACE, "no_zone")


def test_labelled_ranks_and_choices_from_r():
    ranks = ballots.read(RANKS)
    assert ranks.first_preferences().to_dict() == {"Ann": 2, "Bob": 1}
    choices = ballots.read(read_table(WORKSPACE, "choices"))
    assert choices.first_preferences().to_dict() == {"Ann": 2, "Bob": 1}


def stata(table, **options):
    content = io.BytesIO()
    table.to_stata(content, write_index=False, **options)
    return content.getvalue()


def test_a_repeated_stata_label_costs_only_its_own_column():
    labels = {"party": {1: "A", 2: "B"}, "q": {8: "DK", 9: "DJ"}}
    raw = stata(pd.DataFrame({"party": [1, 2], "q": [8, 9]}), value_labels=labels)
    with pytest.warns(DataWarning, match="'q' was read as codes"):
        table = read_table(io.BytesIO(raw.replace(b"DJ", b"DK")))
    assert table.to_numpy().tolist() == [["A", 8], ["B", 9]]


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_text_from_windows(version):
    table = pd.DataFrame({"name": ["O_Neill"], "town": pd.Categorical(["_ilina"])})
    raw = stata(table, version=version).replace(b"O_N", b"O\x92N").replace(b"_ilina", b"\xc8ilina")
    with pytest.warns(DataWarning, match="Windows-1252"):
        assert read_table(io.BytesIO(raw))["name"][0] == "O\u2019Neill"
    assert read_table(io.BytesIO(raw), encoding="cp1250")["town"][0] == "Čilina"


def test_stata_text_in_utf_8_is_left_alone():
    raw = stata(pd.DataFrame({"name": ["Müller", "Łódź"]}), version=118)
    assert read_table(io.BytesIO(raw))["name"].to_list() == ["Müller", "Łódź"]


@pytest.mark.parametrize("use", [read_table, rollcall.defections, lambda t: export(t, "a.csv")])
def test_another_librarys_table_is_named(use):
    table = type("DataFrame", (), {"__module__": "polars.dataframe.frame"})()
    with pytest.raises(InputError, match=r"polars DataFrame.*to_pandas"):
        use(table)
