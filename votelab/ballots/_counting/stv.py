"""Counting a single transferable vote, and the result sheet."""

import numpy as np
import pandas as pd

from votelab._core.arrays import Seed, generator
from votelab._core.errors import InputError, check_choice, check_whole
from votelab._core.notes import Notes
from votelab._core.results import Summarised, Summary
from votelab.ballots._counting import irish, scottish
from votelab.ballots._counting.papers import Papers
from votelab.ballots._data import Ballots, check_ballots

_RULES = {"irish": irish, "scottish": scottish}


class Count(Summarised):
    """The result of :func:`count_stv`.

    Attributes
    ----------
    quota : int
        The votes that elect a candidate: the Droop quota.
    elected : list of str
        In order of election; within one count, most votes first.
    table : DataFrame
        Votes at the end of each count, candidates by counts. The excluded hold 0. Under Irish
        rules, further counts may follow the last election, to settle who recovers expenses.
    non_transferable : Series
        Votes that have run out of preferences by the end of each count.
    rounding_loss : Series
        Fractions lost so far by cutting values at five decimals, under Scottish rules. With
        ``table`` and ``non_transferable`` it accounts for every vote.
    log : DataFrame
        For each count, what was transferred and who was elected.
    ties : DataFrame
        Every tie: the count, the decision, who was tied, who was chosen and by which rule.
    ballots : Ballots
        The ballots that were counted.
    seats : int
        The number of seats filled.
    rules : str
        "irish" or "scottish".
    """

    def __init__(self, _ballots: Ballots, _rules: str, _papers: Papers) -> None:
        names = _ballots.candidates
        self.ballots, self.seats, self.rules = _ballots, _papers.seats, _rules
        self.quota = _papers.quota // _papers.unit
        self.elected = [names[c] for c in _papers.elected]
        self._elected_at = {names[c]: count for c, count in _papers.elected.items()}
        self._decided_at = max(self._elected_at.values())
        self._excluded_at = {names[c]: count for c, count in _papers.excluded.items()}
        counts = pd.RangeIndex(1, len(_papers.history) + 1, name="count")
        table = pd.DataFrame(np.column_stack(_papers.history), names, counts)
        cut = pd.Series([_papers.rounding_loss.get(count, 0) for count in counts], counts).cumsum()
        lost = (_ballots.n_voters * _papers.unit - table.sum() - cut).rename("Non-transferable")
        self.rounding_loss = (cut / _papers.unit).rename("Lost to rounding")
        self.table = table if _papers.unit == 1 else table / _papers.unit
        self.non_transferable = lost if _papers.unit == 1 else lost / _papers.unit
        winners = [
            _papers.list_names([c for c, at in _papers.elected.items() if at == count])
            for count in counts
        ]
        self.log = pd.DataFrame({"action": _papers.actions, "elected": winners}, counts)
        self.ties = pd.DataFrame(
            _papers.ties, columns=["count", "decision", "tied", "chosen", "rule"]
        )

    def summary(self) -> Summary:
        """Return the result sheet.

        Returns
        -------
        Summary
            The quota, the winners, the votes at each count, what was transferred, and any ties.
        """
        sheet = pd.concat([self.table, self.non_transferable.to_frame().T])
        if self.rounding_loss.any():
            sheet = pd.concat([sheet, self.rounding_loss.to_frame().T])
        sheet = sheet.map(("{:,.0f}" if self.rules == "irish" else "{:,.2f}").format)
        for name, count in self._excluded_at.items():
            sheet.iloc[self.ballots.candidates.index(name), count - 1 :] = "-"
        tables = {"Votes at the end of each count": sheet, "What happened": self.log}
        if len(self.ties):
            tables["Ties"] = self.ties
        facts = {
            "Voters": f"{self.ballots.n_voters:,}",
            "Seats": str(self.seats),
            "Quota": f"{self.quota:,}",
            "Elected": ", ".join(self.elected),
        }
        title = f"Single transferable vote, {self.rules.title()} rules"
        notes = [*self.ballots._notes, *_gap_notes(self.ballots, self.rules)]
        if self._decided_at < len(self.log):
            notes.append(
                f"The last seat was filled at count {self._decided_at}. Later counts only settle "
                "who passes a quarter of the quota, and so recovers expenses."
            )
        return Summary(title, facts, tables, notes)


def _gap_notes(ballots: Ballots, rules: str) -> list[str]:
    """Both laws end a ballot at a skipped rank. Say so if the reader did not."""
    gaps = int(ballots.report.loc["skipped", "ballots"])
    if not gaps or ballots._skipped == "stop":
        return []
    return [
        f"A skipped rank was closed up on {gaps:,} ballot{'s' * (gaps > 1)}. {rules.title()} law "
        "ends a ballot at the gap, and rejects one with no first choice, so its result may "
        'differ. To follow the law, read the ballots again with skipped="stop".'
    ]


def count_stv(
    ballots: Ballots, seats: int | None = None, rules: str = "irish", *, seed: Seed = 0
) -> Count:
    """Count an election by the single transferable vote.

    :ref:`counting-rules` states both sets of rules, including how ties are broken.

    Parameters
    ----------
    ballots
        Without survey weights. Both laws end a ballot at a skipped rank, so a
        :class:`~votelab.DataWarning` is issued if any was closed up: read with ``skipped="stop"``.
    seats
        The number of seats to fill. By default, the number that came with the ballots.
    rules : {"irish", "scottish"}
        Irish rules move a sample of whole papers for a surplus. Scottish rules move every
        paper at a reduced value.
    seed
        For the draw of surplus papers, and for lots.

    Returns
    -------
    Count
        The winners, and the votes at every count.

    Examples
    --------
    >>> from votelab import ballots, datasets
    >>> count = ballots.count_stv(datasets.dublin_north())
    >>> count.quota, sorted(count.elected)
    (8789, ['Glennon', 'Ryan', 'Sargent', 'Wright'])
    """
    check_ballots(ballots)
    check_choice("rules", rules, _RULES)
    if ballots.weights is not None:
        raise InputError(
            "These ballots have survey weights, but the counting rules give every paper one vote. "
            "To count the respondents as equals, read them with ballots.read(..., weights=False)."
        )
    if seats is None:
        seats = ballots.seats
    if seats is None:
        raise InputError("These ballots do not say how many seats there are. Pass seats=.")
    check_whole("seats", seats, 1)
    if seats > len(ballots.candidates):
        raise InputError(f"{len(ballots.candidates)} candidates cannot fill {seats} seats.")
    for note in _gap_notes(ballots, rules):
        Notes().warn(note)
    papers = Papers(ballots, int(seats), _RULES[rules].UNIT, generator(seed))
    _RULES[rules].run_count(papers)
    return Count(ballots, rules, papers)
