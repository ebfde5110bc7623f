"""The public reader: each guess is shown, and has an argument that overrules it."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata

from votelab import DataWarning, InputError, ballots, multiparty, read_table, rollcall

WARDS = "ward;a;b\n1.1;12.345;850\n1.2;11.001;1.064\n"
SMALL = pd.DataFrame({"party": ["Red", "Blue"], "votes": [12.5, 7]})


def table(text, **options):
    return read_table(io.StringIO(text), **options)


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


@pytest.mark.parametrize("delimiter", ";,\t")
def test_votes_are_whole_whatever_other_columns_hold(delimiter):
    ratios = multiparty.log_ratios(io.StringIO(WARDS.replace(";", delimiter)), ["a", "b"])
    assert ratios["a"].to_list() == pytest.approx([2.676, 2.336], abs=5e-4)
    assert "'12.345' was read as 12345" in " ".join(ratios.attrs["votelab"]["notes"])


def test_percentages_with_three_decimals_are_not_counts():
    ratios = multiparty.log_ratios(
        io.StringIO("a;b;c\n45.125;30;24.875\n50;25.125;24.875\n"), list("abc")
    )
    assert ratios["b"].iloc[0] == pytest.approx(np.log(30 / 24.875))


def test_votes_that_could_be_percentages_are_in_doubt():
    with pytest.warns(DataWarning, match=r"row 2, column 'a'.*decimal="):
        ratios = multiparty.log_ratios(io.StringIO("a;b\n12.345;45\n11.001;1.064\n"), ["a", "b"])
    assert ratios["a"].iloc[0] == pytest.approx(np.log(12345 / 45))


@pytest.mark.parametrize(
    ("text", "value", "doubt"),
    [
        ("a,b\n1.234,x\n", 1.234, False),
        ('a,b\n"1,234",x\n', 1234, False),
        ("a,b\n1\u00a0234,x\n", 1234, False),
        ("a;b\n1,234;2,5\n", 1.234, False),
        ("a;b\n1,234;1,234,567\n", 1234, False),
        ("a;b\n1.234;x\n0.5;y\n", 1.234, False),
        ("a;b\n1.234%;x\n", 1.234, False),
        ("a;b\n1,234;2.5\n", 1234, True),
        ("a;b\n1.234;1.1\n", 1.234, True),
        ("a;b\n1,234;x\n", 1.234, True),
        ("a\tb\n1.234\tx\n", 1.234, True),
        ("a,b\n1.234,x\n850,y\n", 1234, True),
        ("a,b\n4.000,x\n3.000,y\n", 4, True),
        (WARDS, 12345, True),
    ],
)
def test_a_mark_that_could_be_either(text, value, doubt, recwarn):
    assert table(text)["a"][0] == value
    assert (
        any("row 2, column 'a'" in str(w.message) and "decimal=" in str(w.message) for w in recwarn)
        == doubt
    )


@pytest.mark.parametrize(
    ("options", "value"),
    [
        ({"decimal": ","}, 12345),
        ({"thousands": "."}, 12345),
        ({"decimal": "."}, 12.345),
        ({"thousands": ""}, 12.345),
    ],
)
def test_an_argument_settles_it(options, value):
    assert table(WARDS, **options)["a"][0] == value
    assert read_table(pd.DataFrame({"a": ["12.345"]}), **options)["a"][0] == value


def test_a_fraction_in_a_workbook_is_never_a_thousand():
    book = workbook(one={"A1": "a", "B1": "b", "A2": 12.345, "B2": 8500, "A3": 7, "B3": 2})
    assert multiparty.log_ratios(book, ["a", "b"])["a"].iloc[0] == pytest.approx(
        np.log(12.345 / 8500)
    )


def test_codes_and_names_stay_text():
    read = table("zip,section,name,n\n01234,1.1,NA,1\n20000,1.10,None,\n")
    assert read.iloc[:, :3].to_numpy().tolist() == [
        ["01234", "1.1", "NA"],
        ["20000", "1.10", "None"],
    ]
    assert read["n"].isna().to_list() == [False, True]


def test_a_dash_in_a_covariate_is_missing_and_not_zero():
    rows = "".join(f"{100 + k},{90 + k * k},{'-' if k == 3 else k}\n" for k in range(12))
    for source in (io.StringIO("a,b,x\n" + rows), table("a,b,x\n" + rows)):
        with pytest.raises(InputError, match="column 'x': the value is missing"):
            multiparty.fit(source, ["a", "b"], "~ x")


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Poll,4 May\nrank 1,rank 2,rank 3\nAnn,Bo,Cy\nBo,Ann,\n", ["rank 1", "rank 2", "rank 3"]),
        ("Poll,4 May\n\nrank 1,rank 2\nAnn,Bo\nBo,Ann\n", ["rank 1", "rank 2"]),
        ("Club,May,2020\nrank 1,rank 2,rank 3\nAnn,Bo,\nBo,Ann,\n", ["rank 1", "rank 2", "rank 3"]),
        ("Senate,2005\n\nmember,group,1,2\na,x,1,6\nb,x,6,6\n", ["member", "group", "1", "2"]),
        (",2019,\nparty,votes,seats\nRed,5,1\nBlue,4,0\n", ["party", "votes", "seats"]),
        (",,votes\nx,Red,5\ny,Blue,4\n", ["", "", "votes"]),
        ("name,2015,2019\n\nRed,1,2\nBlue,3,4\n", ["name", "2015", "2019"]),
        ("member,age,v\na,unknown,yes\nb,40,yes\nc,50,no\n", ["member", "age", "v"]),
        ("party,votes,\nRed,41OO,\nBlue,4,\nGold,3,\n", ["party", "votes"]),
    ],
)
def test_the_header_is_found(text, columns):
    assert list(table(text).columns) == columns


def test_two_possible_headers_are_in_doubt():
    text = "who,how many,how much\nparty,votes,seats\nRed,5,1\nBlue,4,0\n"
    with pytest.warns(DataWarning, match="If it is the header, pass header=0"):
        assert table(text).columns[0] == "party"
    assert [table(text, header=k).columns[0] for k in (0, True, 1)] == ["who", "who", "party"]


def test_a_missing_header_is_noticed():
    text = "Red,380,42\nBlue,300,33\nGold,160,17\n"
    with pytest.warns(DataWarning, match="header=False"):
        table(text)
    assert table(text, header=False)["column 2"].to_list() == [380, 300, 160]


def test_a_file_cut_short_is_noticed():
    with pytest.warns(DataWarning, match="Row 4, the last, has too few cells"):
        table("ward,a,b\nx,1,2\ny,3,4\nz,5")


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


def test_ranks_and_members_may_be_in_the_index():
    papers = pd.DataFrame({"rank 1": list("AAB"), "rank 2": list("BBA")})
    assert ballots.read(papers.value_counts().to_frame()).first_preferences().to_list() == [2, 1]
    matrix = pd.DataFrame({"group": "x", "v": ["yes", "yes", "no*"]}, list("abc"))
    for source in (matrix, matrix.rename_axis("member"), io.StringIO(matrix.to_csv())):
        assert rollcall.defections(source).table.query("defect == 1")["member"].to_list() == ["c"]


def test_counts_may_be_in_the_index():
    papers = pd.DataFrame({"rank 1": ["A", "B"], "rank 2": ["B", "A"], "count": [412, 377]})
    assert ballots.read(papers.set_index("count")).n_voters == 789


@pytest.mark.parametrize("gap", ["1", ""])
def test_a_dash_that_is_a_code_survives_read_table(gap):
    text = f"member,group,v1,v2\nA,x,1,-\nB,x,1,-\nC,x,-,-\nD,x,{gap},1\n"
    direct, through = (
        rollcall.defections(s, yes=1, no="-") for s in (io.StringIO(text), table(text))
    )
    assert direct.table["defect"].sum() == 2
    assert through.report.equals(direct.report)


def test_a_footnote_makes_no_new_group():
    text = "member,group,v\nA,x,yes\nB,x,yes\nC,x[a],no\n"
    with pytest.warns(DataWarning, match="was read as 'x'"):
        assert rollcall.defections(io.StringIO(text)).table["defect"].sum() == 1


def test_counts_are_not_taken_for_thousands_in_silence():
    with pytest.warns(DataWarning, match="'1.412' was read as 1412"):
        ballots.read(io.StringIO("rank 1,rank 2,count\nA,B,1.412\nB,A,1.877\n"))


def test_footnote_marks_make_no_new_candidate():
    with pytest.warns(DataWarning, match="Footnote marks were ignored"):
        assert ballots.read(io.StringIO("rank 1,rank 2\nAnn[a],Bo\nBo,Ann\n")).candidates == [
            "Ann",
            "Bo",
        ]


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
