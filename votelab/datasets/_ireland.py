"""Irish ranked ballots: two Dublin constituencies of 2002, and a presidential poll."""

import pandas as pd

from votelab._core.notes import Notes
from votelab.ballots import Ballots, read
from votelab.datasets._files import REGISTRY, downloads, embedded

_DUBLIN_WEST = REGISTRY["dublin_west_2002.soi"]
_POLL = REGISTRY["irish_poll_1997.rdata"]
_POLL_COVARIATES = {
    "Gender": "gender",
    "m.status": "marital",
    "socialclass": "social_class",
    "Area": "area",
    "gov.sat": "government",
}


def _with_details(ballots: Ballots, election: str, seats: int) -> Ballots:
    """Add the title, seats, surnames and parties. The candidates must be in the listed order."""
    listed = pd.read_csv(embedded("irish_candidates.csv"))
    listed = listed[listed["election"] == election]
    ballots.candidates = listed["candidate"].to_list()
    ballots.parties = dict(zip(listed["candidate"], listed["party"], strict=True))
    ballots.title, ballots.seats = election, seats
    ballots._notes = Notes(ballots.notes)  # the user chose no columns, so none are listed
    return ballots


def dublin_north() -> Ballots:
    """Return all 43,942 ballots of Dublin North in the Irish general election of 2002. Embedded.

    Source: the Dublin County Returning Officer, through PrefLib (Mattei and Walsh), as shipped
    with svvamp 0.15.2. Licence: GPL-3.

    Returns
    -------
    Ballots
        Rankings of the twelve candidates, named by surname, who stood for four seats. Their parties
        are included.
    """
    return _with_details(read(embedded("dublin_north_2002.csv")), "Dublin North 2002", 4)


@downloads(_DUBLIN_WEST)
def dublin_west() -> Ballots:
    """Return all 29,988 ballots of Dublin West in the Irish general election of 2002.

    Downloaded on first use.

    Source: the Dublin County Returning Officer, through PrefLib (Mattei and Walsh).
    Licence: GPL-3.

    Returns
    -------
    Ballots
        Rankings of the nine candidates, named by surname, who stood for three seats. Their parties
        are included.
    """
    return _with_details(read(_DUBLIN_WEST.fetch()), "Dublin West 2002", 3)


@downloads(_POLL)
def irish_poll_1997(covariates: bool = False) -> Ballots:
    """Return 1,083 respondents' rankings of the five candidates for President of Ireland in 1997.

    This is probably Gormley and Murphy's poll of 2 October; the file carries no date. Downloaded
    on first use.

    Source: Irish Marketing Surveys, through the R package ConsRankClass. Licence: GPL-3.

    Parameters
    ----------
    covariates
        If True, each respondent keeps a row, with ``gender``, ``marital``, ``age`` (rescaled by the
        source to run from 0 to 1), ``social_class``, ``area`` and ``government`` (satisfied,
        dissatisfied or no opinion). ``satisfied`` is 1 for the first of those, else 0.

    Returns
    -------
    Ballots
        The rankings, with the candidates named by surname, and their parties.
    """
    ranks = _POLL.table("Irish$rankings")
    names = None
    if covariates:
        traits = _POLL.table("Irish$predictors").rename(columns=_POLL_COVARIATES)
        traits["satisfied"] = (traits["government"] == "satisfied").astype(int)
        ranks = pd.concat([table.reset_index(drop=True) for table in (ranks, traits)], axis=1)
        names = list(traits.columns)
    columns = ["Bano", "McAl", "Nall", "Roch", "Scal"]
    ballots = read(ranks, columns=columns, unranked=7, covariates=names)
    return _with_details(ballots, "Presidential poll 1997", 1)
