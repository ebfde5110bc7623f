"""A file as people save it gives the result of a clean one, for every kind of data."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import votelab
from votelab import InputError, ballots, multiparty, rollcall, thresholds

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


@pytest.mark.parametrize(
    ("read", "account"),
    [
        (of_ballots, "5 of 5 in the table. Columns: ranks = 'rank 1', 'rank 2'; counts = 'count'"),
        (of_seats, "election = 'election'; party = 'party'; percent = 'share'; seats = 'seats'"),
        (of_districts, "parties = 'Müller', 'NA', 'None'; covariates = 'rate', 'side'"),
        (of_roll_calls, "member = 'member'; group = 'group'; votes = 'v0', 'v1', 'v2' and 9 more"),
    ],
)
def test_every_result_says_what_was_understood(read, account):
    assert account in repr(read(KINDS[read])[1])
    guessed = votelab.read_table(io.BytesIO(SAVED["title"](KINDS[read])))
    assert "Row 1, above the header, was read as a title" in repr(read(guessed)[1])
