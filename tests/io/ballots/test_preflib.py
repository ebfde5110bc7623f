import numpy as np
import pytest

from votelab import InputError
from votelab._io.ballots import preflib
from votelab.ballots import Ballots


def header(kind, n=3, more=""):
    names = "".join(f"# ALTERNATIVE NAME {k}: c{k}\n" for k in range(1, n + 1))
    return f"# DATA TYPE: {kind}\n{more}{names}"


@pytest.mark.parametrize(
    "text",
    [
        header("soc", more="# NUMBER VOTERS: 5\n") + "3: 1,2,3\n2: 3",
        header("soc") + "3: 1,2,3\n2: 3,1\n",
        header("soc") + "3: 1,2,3\n2",
        header("toc") + "3: 1,{2,3}\n2: 3,",
        header("soc", 10) + "2: 1,2,3,4,5,6,7,8,9,1",
        header("soi") + "3: 1,2\n2: 3,",
        header("soi") + "3: 1,2\n2:",
        header("soi", more="# NUMBER UNIQUE ORDERS: 2\n") + "3: 1,2\n",
    ],
)
def test_a_file_cut_short_is_refused(read, text):
    with pytest.raises(InputError, match="cut short"):
        read(text)


def test_the_suffix_says_that_an_old_file_is_complete(read, tmp_path):
    (path := tmp_path / "a.soc").write_text("3\n1,A\n2,B\n3,C\n5,5,2\n3,1,2,3\n2,3")
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_a_possible_cut_warns(read):
    text = header("soi", more="# NUMBER UNIQUE ORDERS: 2\n") + "3: 1,2\n2: 3"
    assert "cut short?" in read(text)[1]
    assert read(text + "\n")[1] == read(header("soi") + "2: 3")[1] == ""
    assert "2 orders leave out" in read(header("soc") + "3: 1,2\n2: 3\n")[1]


@pytest.mark.parametrize("block", [1, 50, 10**6])
def test_blocks_agree_with_lists_line_by_line(read, monkeypatch, block):
    monkeypatch.setattr(preflib, "_BLOCK", block)
    rng = np.random.default_rng(block)
    rankings = [rng.integers(1, 13, rng.integers(1, 6)).tolist() for _ in range(300)]
    counts = rng.integers(0, 10 ** rng.integers(1, 7, 300)).tolist()
    lines = [
        f"{count}{rng.choice([':', ': ', ' :  '])}{rng.choice([',', ', ']).join(map(str, order))}"
        + rng.choice(["\n", "\n", "\n", " \n", "\n\n", "\n# é 1: 2\n"])
        for count, order in zip(counts, rankings, strict=True)
    ]
    votes, _ = read(header("soi", 12) + "".join(lines))
    with pytest.warns(match="repeated"):
        expected = Ballots.from_rankings(rankings, counts, range(1, 13))
    assert np.array_equal(votes.orders, expected.orders)
    assert np.array_equal(votes.counts, expected.counts)
    assert votes.report.equals(expected.report)
    cast = np.array(counts) > 0
    assert np.array_equal(votes._row_of_input[cast], expected._row_of_input[cast])


@pytest.mark.parametrize("line", ["1: 1,4", "1: 1 2", "1: 1:2", "1: 10000000001", "10000000001: 1"])
def test_a_bad_line_is_named_in_any_block(read, monkeypatch, line):
    monkeypatch.setattr(preflib, "_BLOCK", 20)
    with pytest.raises(InputError, match="line 36: "):
        read(header("soi") + "\n" + "1: 1,2\n" * 30 + line + "\n1: 2\n")


def test_short_orders_before_a_whole_last_line_are_no_cut(read):
    votes, warned = read(header("soc") + "3: 1,2\n2: 3,1,2\n")
    assert (votes.n_voters, warned) == (5, "")
