"""Draws of shares, effects and seats, and their summaries. ``_quantities`` makes the draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats
from votelab._core.errors import DataWarning, InputError, check_probability
from votelab._core.notes import Notes
from votelab._core.results import Summarised, Summary


def long_table(columns: dict[str, Any], rows: pd.Index, parties: list[str]) -> pd.DataFrame:
    """Return a table with a line for each row and party, from arrays of rows by parties."""
    index = pd.MultiIndex.from_product([rows.to_flat_index(), parties], names=["row", "party"])
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index)


@dataclass(frozen=True, repr=False, eq=False)
class Simulations(Summarised):
    """Draws of vote shares: the result of ``fit.predict()`` or ``fit.simulate_expected()``.

    Attributes
    ----------
    title : str
        The heading of the summary.
    draws : ndarray
        Shares from 0 to 1: draws by rows by parties.
    rows : Index
        The labels of the rows that were predicted.
    parties : list
        The parties, in the order of the last axis.
    """

    title: str
    draws: Floats
    rows: pd.Index
    parties: list[str]

    @property
    def mean(self) -> pd.DataFrame:
        """The average draw, as rows by parties."""
        return pd.DataFrame(self.draws.mean(axis=0), self.rows, self.parties)

    @property
    def se(self) -> pd.DataFrame:
        """The standard deviation of the draws, as rows by parties."""
        return pd.DataFrame(self.draws.std(axis=0, ddof=1), self.rows, self.parties)

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the mean, standard error and percentile interval of the draws.

        Parameters
        ----------
        alpha
            The interval covers ``1 - alpha``.

        Returns
        -------
        DataFrame
            One line for each ``row`` and ``party``, with ``mean``, ``se``, ``lower`` and ``upper``.
            Last comes ``sd``, which repeats ``se`` under the name that seats and roll calls use.
            All are proportions, though the summary shows percentage points.
        """
        check_probability("alpha", alpha)
        lower, upper = np.quantile(self.draws, [alpha / 2, 1 - alpha / 2], axis=0)
        se = self.se
        columns = {"mean": self.mean, "se": se, "lower": lower, "upper": upper, "sd": se}
        return long_table(columns, self.rows, self.parties)

    def summary(self) -> Summary:
        table = 100 * self.table().drop(columns="sd")
        if len(self.rows) == 1:
            table = table.droplevel("row")
        notes = ["Only the first 60 lines are shown. See .table()."] if len(table) > 60 else []
        tables = {"In percentage points, with 95% intervals": table.head(60)}
        return Summary(self.title, {"Draws": f"{len(self.draws):,}"}, tables, notes)


class Effect(Simulations):
    """Draws of a change in expected shares, averaged over the rows.

    ``fit.effect()`` returns one. Make your own to combine draws, as in an average over elections.
    Each argument becomes an attribute.

    Parameters
    ----------
    title : str
        The heading of the summary.
    draws : ndarray
        Draws by one row by parties. A change of 0.01 is one percentage point.
    rows : Index
        One label, such as "average".
    parties : list
        The parties, in the order of the last axis.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from votelab import multiparty
    >>> draws = np.array([[[0.03, -0.02, -0.01]], [[0.05, -0.04, -0.01]]])
    >>> rows, parties = pd.Index(["average"]), ["con", "lab", "lib"]
    >>> effect = multiparty.Effect("Incumbency", draws, rows, parties)
    >>> effect.sources("con")["fraction"].round(2).to_dict()
    {'lab': 0.75, 'lib': 0.25}
    """

    def sources(self, party: str, alpha: float = 0.05) -> pd.DataFrame:
        """Return the fraction of a party's gain that each other party loses, with an interval.

        Parameters
        ----------
        party
            The party whose gain is traced.
        alpha
            The interval covers ``1 - alpha``.

        Returns
        -------
        DataFrame
            One row for each other party. ``fraction`` is its mean loss over the mean gain, so the
            fractions add up to 1, and one is negative if that party moves the same way. ``lower``
            and ``upper`` are percentiles of the ratio in each draw. The interval is very wide if
            the gain itself may be zero.
        """
        check_probability("alpha", alpha)
        if party not in self.parties:
            raise InputError(f"party must be one of {self.parties}; got {party!r}.")
        draws = pd.DataFrame(self.draws[:, 0], columns=self.parties)
        gain = draws.pop(party)
        if not gain.any():
            raise InputError(f"{party!r} gains nothing, so its gain has no sources.")
        lower, upper = (-draws).div(gain, axis=0).quantile([alpha / 2, 1 - alpha / 2]).to_numpy()
        fraction = -draws.mean() / gain.mean()
        return pd.DataFrame({"fraction": fraction, "lower": lower, "upper": upper})


@dataclass(frozen=True, repr=False, eq=False)
class Seats(Summarised):
    """The result of ``fit.seats()``.

    Attributes
    ----------
    draws : DataFrame
        Seats won: simulated elections by parties.
    won : Series or None
        For the fitted districts, those in which each party really had the most votes.
    """

    draws: pd.DataFrame
    won: pd.Series | None = None

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each party's mean, standard deviation, interval, and chance of a majority.

        Parameters
        ----------
        alpha
            The limits are whole seats, so the interval holds at least ``1 - alpha`` of the draws.

        Returns
        -------
        DataFrame
            One row a party. ``mean``, ``sd``, ``lower`` and ``upper`` are in seats. ``majority`` is
            the chance of winning more than half of the rows that were predicted.
        """
        check_probability("alpha", alpha)
        seats = self.draws
        columns = {
            "mean": seats.mean(),
            "sd": seats.std(),
            "lower": seats.quantile(alpha / 2, interpolation="lower"),
            "upper": seats.quantile(1 - alpha / 2, interpolation="higher"),
            "majority": (2 * seats).gt(seats.sum(axis=1), axis=0).mean(),
        }
        return pd.DataFrame(columns).rename_axis("party")

    @cached_property
    def _notes(self) -> Notes:  # type: ignore[override]
        """Warn of a miss that is beyond chance, and more than a fiftieth of all the seats."""
        notes = Notes(["The intervals hold no swing that is common to many districts."])
        if self.won is not None and len(self.draws) >= 20:
            misses = (self.draws.mean() - self.won).abs()
            misses = misses[(misses > 4 * self.draws.std()) & (misses > self.won.sum() / 50)]
            for party in misses.nlargest(1).index:
                warning = (
                    f"The model gives {party!r} about {self.draws[party].mean():,.0f} seats in the "
                    f"districts that it was fitted to, but it won {self.won[party]:,}. Add "
                    "covariates, such as the last result. If parties are absent, see absence= and "
                    "as_contested= too."
                )
                notes.add(warning, DataWarning)
        return notes

    def summary(self) -> Summary:
        facts = {"Districts": f"{self.draws.iloc[0].sum():,}", "Draws": f"{len(self.draws):,}"}
        table = self.table() if self.won is None else self.table().assign(won=self.won)
        return self._summary("Seats won", facts, {"With 95% intervals": table})
