"""Clean tables of ballots lose no row, column or name, and hardly any get a warning."""

from collections import Counter

import numpy as np
import pandas as pd

NAMES = ["Ann", "Bo Li", "O'Neill", "Lee, Jo", "Di Fox - incumbent", "Ó Sé", "李明", "Ivy-Jo"]
NAMES += ["Hal 2", "A", "A*", "C", "C++", "c", "v2", "v2.0", "Plan B", "Dr. No", "1984", "Di/Ed"]
NAMES += ["Overton", "Salt", "Lime", "Salt & Lime", "No preference", "No change", "Razem", "Dwight"]
RANK_HEADINGS = ["rank{}", "Rank {}", "Choice_{}", "pref{}", "Mayor choice {}"]
COUNTS = {
    "any": lambda rng, n: rng.integers(1, 500, n),
    "small": lambda rng, n: rng.integers(1, 6, n),
    "round": lambda rng, n: rng.integers(1, 13, n) * 10 ** rng.integers(1, 4),
    "equal": lambda rng, n: np.full(n, rng.choice([1, 3, 10, 100])),
    "rising": lambda rng, n: np.sort(rng.integers(1, 100, n)),
    # A run of more than 24 may be row numbers, and warns.
    "one, two, three": lambda rng, n: np.arange(n) % 24 + 1,
}


def random_election(rng):
    """Return a clean table, its candidates, and the number of voters who cast each ranking."""
    start = rng.integers(len(NAMES))  # neighbours in the list resemble each other
    names = rng.choice(np.roll(NAMES, -start)[:10], rng.integers(3, 8), replace=False).tolist()
    shortest = rng.choice([1, len(names)])
    rankings = [tuple(rng.permutation(names).tolist())] + [
        tuple(rng.permutation(names)[: rng.integers(shortest, len(names) + 1)].tolist())
        for _ in range(rng.integers(7, 60))
    ]
    if tally := rng.random() < 0.6:
        rankings = list(dict.fromkeys(rankings))
    layout = rng.choice(["ranks", "candidates", "one cell"], p=[0.4, 0.4, 0.2])
    if layout == "one cell":
        table = pd.DataFrame({"Ranking": map(str(rng.choice([";", " > "])).join, rankings)})
    elif layout == "ranks":
        heading = rng.choice(RANK_HEADINGS)
        table = pd.DataFrame([dict(enumerate(ranking, start=1)) for ranking in rankings])
        table = table.rename(columns=heading.format)
    else:
        ranks = [{name: k for k, name in enumerate(ranking, start=1)} for ranking in rankings]
        table = pd.DataFrame(ranks, columns=names)
        table = table.rename(columns=rng.choice(["{}", "Rank them [{}]"]).format)
    counts = np.ones(len(table), dtype=int)
    if tally:
        counts = COUNTS[rng.choice(list(COUNTS))](rng, len(table))
        table[str(rng.choice(["n", "count", "Votes", "freq"]))] = counts
    if rng.random() < 0.4:
        ids = np.arange(len(table)) + rng.choice([1, 1001])
        heading = str(rng.choice(["id", "voter_id", "Ballot", "Respondent"]))
        table.insert(0, heading, ids if rng.random() < 0.5 else [f"b{k}" for k in ids])
    voters = Counter()
    for ranking, count in zip(rankings, counts.tolist(), strict=True):
        voters[ranking] += count
    return table, names, voters


def test_clean_tables_are_read_whole_and_in_silence(read):
    rng, tables, warnings = np.random.default_rng(0), 400, []
    for _ in range(tables):
        table, names, voters = random_election(rng)
        text = table.to_csv(index=False)
        votes, warned = read(text if rng.random() < 0.5 else table)
        assert sorted(votes.candidates) == sorted(names), text
        rankings = [tuple(votes.candidates[c] for c in order if c >= 0) for order in votes.orders]
        assert dict(zip(rankings, votes.counts, strict=True)) == voters, text
        if warned:
            warnings.append(warned)
    assert len(warnings) < tables / 100, warnings
