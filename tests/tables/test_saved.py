"""A file as people save it gives the result of a clean one, for every kind of data."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import votelab
from votelab import InputError, ballots, multiparty, rollcall, thresholds
from votelab._tables.columns import read_numbers
from votelab._tables.sheet import Sheet

pytestmark = pytest.mark.filterwarnings("ignore::votelab.DataWarning")
NAMES = ["Müller", "NA", "None", "<i>$x$", "=1+1"]
RNG = np.random.default_rng(0)


def of_ballots(source):
    votes = ballots.read(source)
    assert set(votes.candidates) == set(NAMES)
    return votes.first_preferences()[NAMES], ballots.fit(votes, model="plackett-luce")


def of_seats(source):
    fit = thresholds.fit(source, percent="share")
    assert fit.fitted()["party"].to_list() == NAMES
    return fit.params, fit


def of_districts(source):
    fit = multiparty.fit(source, NAMES[:3], "~ rate + side", nu=5)
    return fit.params, fit


def of_roll_calls(source):
    votes = rollcall.defections(source, keep="age")
    fit = rollcall.fit(votes, "defect ~ age", method="laplace")
    assert set(NAMES) < set(fit.intercepts("member").index)
    return fit.params, fit


KINDS = {
    of_ballots: pd.DataFrame(
        {"rank 1": NAMES, "rank 2": np.roll(NAMES, 1), "count": [12345, 2100, 950, 1800, 40]}
    ),
    of_seats: pd.DataFrame(
        {
            "election": 1,
            "party": NAMES,
            "share": [45.5, 30.25, 15, 6.5, 2.75],
            "seats": [50, 31, 14, 5, 0],
        }
    ),
    of_districts: pd.DataFrame(RNG.integers(500, 30_000, (20, 3)), columns=NAMES[:3]).assign(
        rate=RNG.uniform(1, 9, 20).round(2), side=["east", "west"] * 10
    ),
    of_roll_calls: pd.DataFrame(
        {"member": [*NAMES, *"abcde"], "group": ["x", "y"] * 5, "age": np.arange(40.5, 50)}
        | {f"v{k}": RNG.choice(["yes", "no"], 10, p=[0.7, 0.3]) for k in range(12)}
    ),
}


def csv(table, **options):
    return table.to_csv(index=False, **options)


def styled(table, whole="{}", fraction="{}"):
    kinds = {"i": whole, "f": fraction}
    return table.apply(lambda column: column.map(kinds.get(column.dtype.kind, "{}").format))


def european(table):
    text = styled(table, "{:,}").where(table.map(lambda v: not isinstance(v, str)))
    return csv(
        text.map(lambda v: v.translate({44: ".", 46: ","}), na_action="ignore").fillna(table),
        sep=";",
    )


SAVED = {
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: csv(t, sep="\t").encode("utf-16"),
    "Windows": lambda t: csv(t, lineterminator="\r\n").encode("cp1252"),
    "decimal commas": lambda t: csv(t, sep=";", decimal=",").encode(),
    "thousands": lambda t: csv(styled(t, "{:,}")).encode(),
    "European thousands": lambda t: european(t).encode(),
    "percent signs": lambda t: csv(styled(t, fraction="{} %")).encode(),
    "case and spaces": lambda t: csv(
        t.map(" {} ".format).rename(columns=lambda c: c if c in NAMES else f"{c.upper()} ")
    ).encode(),
    "empty rows": lambda t: (
        "\n" + csv(t).replace("\n", "\n\n", 2) + "," * (t.shape[1] - 1)
    ).encode(),
    "title": lambda t: ("Official results\n\n" + csv(t)).encode(),
}


@pytest.mark.parametrize("read", KINDS)
@pytest.mark.parametrize("way", [*SAVED, "Excel"])
def test_saved_files_give_the_clean_result(read, way, tmp_path):
    if way == "Excel":
        book = openpyxl.Workbook()
        for row in [
            ["Official results"],
            KINDS[read].columns.to_list(),
            *KINDS[read].to_numpy().tolist(),
        ]:
            book.active.append(row)
        for cell in (cell for row in book.active for cell in row if cell.data_type == "f"):
            cell.data_type = "s"
        book.save(path := tmp_path / "a.xlsx")
    else:
        (path := tmp_path / "a.csv").write_bytes(SAVED[way](KINDS[read]))
    values, fit = read(path)
    np.testing.assert_allclose(values, read(KINDS[read])[0], atol=1e-6)
    assert "<i>$x$" not in fit._repr_html_()


@pytest.mark.parametrize("read", KINDS)
def test_a_row_of_totals_is_left_out_or_named(read, tmp_path):
    table = KINDS[read]
    totals = [
        "Total",
        *(table[c].sum() if table[c].dtype.kind in "if" else "" for c in table.columns[1:]),
    ]
    (tmp_path / "a.csv").write_text(csv(table) + ",".join(map(str, totals)), encoding="utf-8")
    if read is of_ballots:
        with pytest.raises(InputError, match="row 7: remove this row of totals"):
            read(tmp_path / "a.csv")
    else:
        with pytest.warns(votelab.DataWarning, match="row of totals"):
            np.testing.assert_allclose(read(tmp_path / "a.csv")[0], read(table)[0], atol=1e-6)


def test_unlabelled_totals_are_refused():
    table = KINDS[of_districts][NAMES[:3]]
    with pytest.raises(InputError, match="row 20: this row is the sum"):
        multiparty.fit(pd.concat([table, table.sum().to_frame(20).T]), NAMES[:3])


@pytest.mark.parametrize(
    ("text", "whole", "expected"),
    [
        ("a;b\n1,234;2,5\n", False, 1.234),
        ("a;b\n1,234;2.5\n", False, 1234),
        ("a;b\n50,000;2,5\n", True, 50),
        ("a;b\n1.234;x\n", True, 1234),
        ("a,b\n1.234,x\n", False, 1.234),
        ("a,b\n1\u00a0234,x\n", False, 1234),
        ("a;b\n1,234;x\n", False, None),
        ("a,b\n45.000,x\n", True, None),
    ],
)
def test_a_mark_that_could_be_either(tmp_path, text, whole, expected):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    if expected is None:
        with pytest.raises(InputError, match="decimal mark or a thousands separator"):
            read_numbers(Sheet(tmp_path / "a.csv"), ["a"], "count" if whole else "any")
    else:
        assert read_numbers(Sheet(tmp_path / "a.csv"), ["a"], "count" if whole else "any")[0, 0] == expected


def test_small_files_that_would_fill_memory_are_refused(tmp_path):
    (tmp_path / "wide.csv").write_text("a," * 20_000 + "b\n" + "1,2\n" * 20_000)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = "x"
    book.save(tmp_path / "corner.xlsx")
    for name in ("wide.csv", "corner.xlsx"):
        with pytest.raises(InputError, match="over the limit"):
            Sheet(tmp_path / name)


def test_large_files_are_refused_before_they_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr("votelab._tables.files.MAX_BYTES", 10_000)
    (tmp_path / "a.csv").write_bytes(b"a,b\n" * 5000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", "x" * 20_000)
    for name, message in {"a.csv": "larger than the limit", "a.xlsx": "unpacks to over"}.items():
        with pytest.raises(InputError, match=message):
            Sheet(tmp_path / name)


def test_names_stay_text_in_exports(tmp_path):
    table = pd.DataFrame(
        {"@x": [-1.5, 2, 3, 4, np.nan], "a_b": ["-2", "&", "50%", "\\input{x}", "[1]"]}, NAMES
    )
    votelab.export(table, tmp_path / "a.csv")
    saved = pd.read_csv(tmp_path / "a.csv", index_col=0, keep_default_na=False, dtype=str)
    assert saved.index.to_list() == [*NAMES[:4], "'=1+1"]
    assert saved.iloc[0].to_dict() == {"'@x": "-1.5", "a_b": "'-2"}
    votelab.export(table, tmp_path / "a.tex", digits=1)
    lines = (tmp_path / "a.tex").read_text(encoding="utf-8").splitlines()
    assert lines[2] == r"index & @x & a\_b \\"
    assert lines[7] == r"\textless{}i\textgreater{}\$x\$ & $4.0$ & \textbackslash{}input\{x\} \\"
