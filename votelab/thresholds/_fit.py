"""Fitting one electoral system."""

from collections.abc import Sequence

import numpy as np

from votelab._core.errors import InputError, check_choice, check_whole
from votelab._core.notes import Notes
from votelab._io.files import TableSource
from votelab._io.seats import Columns, read_systems
from votelab._io.sheet import Sheet
from votelab.thresholds._climb import STARTS, default_starts, em, newton
from votelab.thresholds._elections import Elections, arrange
from votelab.thresholds._likelihood import Evidence, Prior
from votelab.thresholds._model import System
from votelab.thresholds._result import ThresholdFit

_METHODS = {"newton": (newton, 200), "em": (em, 20_000)}


def fit(
    data: TableSource,
    election: str | None = "election",
    seats: str = "seats",
    votes: str | None = None,
    percent: str | None = None,
    *,
    party: str | None = None,
    others: str | Sequence[str] | None = None,
    total_votes: str | None = None,
    total_seats: str | None = None,
    prior: Prior | None = None,
    method: str = "newton",
    starts: int | Sequence[System] = STARTS,
    max_iter: int | None = None,
    encoding: str | None = None,
    exempt: str | Sequence[str] | None = None,
) -> ThresholdFit:
    """Estimate a national threshold and the disproportionality above it.

    Parameters
    ----------
    data
        A :ref:`table <tables>` with one row for each party in each election.
    election
        The column that names the election, or None if there is only one.
    seats
        The column of seats won.
    votes, percent
        The column of vote counts, or the column of percentages from 0 to 100. Give one.
        Percentages are never rescaled: what they leave short of 100 belongs to unlisted parties.
    party
        The column of names. By default "party", or else a guess that the summary names.
    others
        The names of rows that lump parties together; by default "others", "other parties" and the
        like. They count towards the total vote, and are not modelled as a party. If they or
        unlisted parties won seats, the threshold cannot have exceeded their vote (Appendix K).
    total_votes, total_seats
        Columns with each election's totals, if the rows leave some votes or seats out.
    prior
        A :class:`Prior`. By default, the paper's.
    method
        "em" is the paper's MAP-EM. "newton" climbs the same posterior in far fewer iterations.
    starts
        How many starting points to spread between the highest possible threshold and none, or a
        list of your own, each a :class:`System`. Nothing is random.
    max_iter
        Iterations allowed to each start. By default 200 for "newton" and 20,000 for "em".
    encoding
        A text file's encoding, if it is neither UTF-8 nor marked.
    exempt
        The names of parties that the threshold does not bind, such as a national minority's. Their
        votes count towards the total. Their seats are set aside, and do not bound the threshold.

    Returns
    -------
    ThresholdFit
        The estimates at the posterior's mode, with standard errors. Thresholds are in percent.

    Warns
    -----
    DataWarning
        For each of the result's :attr:`~ThresholdFit.unusual` rows.

    References
    ----------
    Kalandrakis and Rueda (2019), Section 2 and Appendices A to D and K.

    Examples
    --------
    >>> from votelab import datasets, thresholds
    >>> fit = thresholds.fit(datasets.spain(), "year", votes="votes")
    >>> fit.params[["threshold", "beta"]].round(2).to_dict()
    {'threshold': 0.18, 'beta': 1.24}
    """
    sheet = Sheet.of(data, encoding)
    columns = Columns(
        election, party, seats, votes, percent, total_votes, total_seats, others, exempt
    )
    systems, _ = read_systems(sheet, columns)
    elections = arrange(*systems[1])
    result = estimate(elections, prior, method, starts, max_iter)
    result._warn_unless_converged()
    for note in result._unusual_notes():
        Notes().warn(note)
    return result


def estimate(
    elections: Elections,
    prior: Prior | None,
    method: str = "newton",
    starts: int | Sequence[System] = STARTS,
    max_iter: int | None = None,
) -> ThresholdFit:
    check_choice("method", method, _METHODS)
    climb, default_limit = _METHODS[method]
    max_iter = default_limit if max_iter is None else max_iter
    check_whole("max_iter", max_iter, 1)
    prior = Prior() if prior is None else prior
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a thresholds.Prior; got {prior!r}.")
    elections.check_identified()
    evidence = Evidence.of(elections)
    if isinstance(starts, Sequence):
        if not starts or not all(isinstance(s, System) and s.sigma > 0 for s in starts):
            raise InputError("starts must be a number, or a list of Systems with sigma above 0.")
        points = np.vstack([start._row for start in starts])
    else:
        check_whole("starts", starts, 1)
        points = default_starts(evidence, starts)[0]
    return ThresholdFit(elections, prior, climb(evidence, points, prior, max_iter))
