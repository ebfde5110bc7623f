"""Saving a table another way changes nothing, and a damaged file raises only InputError."""

import bz2
import csv
import gzip
import io
import tempfile
import tracemalloc
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from votelab import InputError, ballots, multiparty, read_table, rollcall, thresholds

pytestmark = [
    pytest.mark.filterwarnings("ignore::votelab.DataWarning"),
    pytest.mark.filterwarnings("ignore::votelab.ConvergenceWarning"),
]
NAMES = ["Müller", "NA", "O'Neil, Jr", 'The "Reds"', "a;b", "Total Democracy"]
FORMATS = ["csv", "xlsx", "dta", "rds", "rda"]


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, database=None, deadline=None)


def ballot_table(rng):
    ranks = {"rank1": NAMES, "rank2": np.roll(NAMES, 1)}
    return pd.DataFrame({**ranks, "count": rng.integers(1, 10 ** rng.integers(2, 7, 6))})


def seat_table(rng):
    votes = np.sort(rng.integers(200, 10 ** rng.integers(4, 8), 6))[::-1]
    return pd.DataFrame({"party": NAMES, "votes": votes, "seats": 60 * votes // votes.sum()})


def district_table(rng):
    votes = pd.DataFrame(rng.integers(101, 30_000, (12, 3)), columns=list("abc"))
    return votes.assign(rate=rng.integers(100, 900, 12) / 100 + 0.0001, name=NAMES * 2)


def roll_call_table(rng):
    votes = {f"v{k}": rng.choice(["yes", "no"], 6, p=[0.8, 0.2]) for k in range(8)}
    return pd.DataFrame(
        {"member": NAMES, "group": "x", "age": rng.integers(30, 70, 6) + 0.5, **votes}
    )


def of_roll_calls(source):
    table = rollcall.defections(source, keep="age").table
    ages = pd.to_numeric(table.iloc[:, -1], errors="coerce")
    return np.column_stack([table["member"].map(hash), table["defect"], ages]).astype(float)


READERS = {
    ballot_table: lambda source: ballots.read(source).first_preferences().reindex(NAMES),
    seat_table: lambda s: thresholds.fit(s, None, votes="votes").fitted()[["percent", "seats"]],
    district_table: lambda source: multiparty.fit(source, list("abc"), "~ rate", nu=np.inf).params,
    roll_call_table: of_roll_calls,
}


def save(table, kind):
    if kind == "csv":
        return table.to_csv(index=False).encode()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"a.{kind}")
        for_r = table.astype(dict.fromkeys(table.select_dtypes(exclude="number"), object))
        for_r.columns = for_r.columns.astype(object)
        if kind == "xlsx":
            table.to_excel(path, index=False)
        elif kind == "dta":
            table.to_stata(path, write_index=False, version=118)
        elif kind == "rds":
            rdata.write_rds(path, for_r, compression=None)
        else:
            rdata.write_rda(path, {"t": for_r}, compression=None)
        return path.read_bytes()


def pack(content, way):
    if way != "zip":
        return {None: bytes, "gz": gzip.compress, "bz2": bz2.compress}[way](content)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/table", content)
    return packed.getvalue()


@st.composite
def as_typed(draw, table):
    """The text of a table, in one of the ways that people and programs write it."""
    decimal = draw(st.sampled_from(".,"))
    thousands = draw(st.sampled_from(["", ".,".replace(decimal, ""), " ", "\u202f", "'"]))
    marks = str.maketrans({",": thousands, ".": decimal})
    cells = table.map(lambda x: x if isinstance(x, str) else f"{x:,}".translate(marks))
    if "seats" in table and draw(st.booleans()):
        cells["seats"] = cells["seats"].replace("0", "\u2013")
        cells.loc[0, "votes"] += draw(st.sampled_from(["[a]", "*", " \u2020", "\u00b2"]))
    if "count" not in table and "member" not in table and draw(st.booleans()):
        cells.insert(0, "code", [f"{k}.1" for k in range(len(cells))])
    cells = cells[draw(st.permutations(list(cells)))] if "member" not in table else cells
    title = draw(st.sampled_from([[], [["Results"]], [["General election", "4 May"], []]]))
    header = [name.upper() if draw(st.booleans()) and name[0] != "v" else name for name in cells]
    writer = csv.writer(
        text := io.StringIO(),
        delimiter=draw(st.sampled_from(",;\t|")),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
    )
    writer.writerows([*title, header, *cells.to_numpy().tolist()])
    return text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))


@pytest.mark.slow
@pytest.mark.parametrize("make", READERS)
@seeded(40)
@given(st.integers(0, 999), st.sampled_from([None] * 5 + FORMATS), st.data())
def test_saving_a_table_another_way_changes_nothing(make, seed, kind, data):
    table = make(np.random.default_rng(seed))
    content = save(table, kind) if kind else data.draw(as_typed(table))
    content = pack(content, data.draw(st.sampled_from([None, "gz", "bz2", "zip"])))
    np.testing.assert_allclose(READERS[make](io.BytesIO(content)), READERS[make](table), atol=1e-6)


@cache
def sound(make, kind):
    return save(make(np.random.default_rng(0)), kind)


PIECES = [
    b"",
    b'"',
    b",",
    b"\n",
    b"-",
    b".",
    b"e999",
    b"9" * 30,
    b"\0",
    b"\xff",
    b"\x7f\xff\xff\xff",
]
EDITS = st.tuples(
    st.floats(0, 1), st.sampled_from([0, 1, 4, 50]), st.sampled_from(PIECES) | st.binary(max_size=4)
)


def damaged(content, edits):
    for place, length, piece in edits:
        start = int(place * len(content))
        content = content[:start] + piece + content[start + length :]
    return content


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*FORMATS, "gz", "zip", "inside a workbook"])
@seeded(60)
@given(st.sampled_from(list(READERS)), st.lists(EDITS, min_size=1, max_size=4))
def test_damaged_files_raise_only_input_errors_in_little_memory(kind, make, edits):
    if kind == "inside a workbook":
        source = zipfile.ZipFile(io.BytesIO(sound(make, "xlsx")))
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name in source.namelist():
                archive.writestr(name, damaged(source.read(name), edits * ("sheets/" in name)))
        content = packed.getvalue()
    else:
        whole = sound(make, kind) if kind in FORMATS else pack(sound(make, "csv"), kind)
        content = damaged(whole, edits)
    tracemalloc.start()
    try:
        with suppress(InputError):
            read_table(io.BytesIO(content))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 50e6
    with suppress(InputError):
        READERS[make](io.BytesIO(content))
