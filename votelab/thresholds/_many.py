"""Fitting many electoral systems in one call."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Seed, generator
from votelab._core.errors import InputError, check_whole
from votelab._core.notes import Notes, some
from votelab._core.parallel import progress_bar, run_all
from votelab._core.results import Summarised, Summary
from votelab._io.files import TableSource
from votelab._io.seats import Columns, read_systems
from votelab._io.sheet import Sheet
from votelab.thresholds._elections import Elections, arrange
from votelab.thresholds._fit import estimate
from votelab.thresholds._likelihood import Prior
from votelab.thresholds._result import ThresholdFit
from votelab.thresholds._tests import comparison_test, fit_test


@dataclass(frozen=True, repr=False, eq=False)
class Systems(Summarised):
    """The result of :func:`fit_many`.

    Attributes
    ----------
    fits : dict
        Each system's :class:`ThresholdFit`, by its name.
    table : DataFrame
        One row a system, like the paper's Table H.1. It has ``n_elections``; ``threshold`` and
        ``threshold_sd``, in percent; ``beta``; and ``beta_restricted``, from the model with no
        threshold. Each estimate has a standard error, such as ``beta_se``. With ``draws`` there
        are also the p-values ``p_fit``, ``p_fit_restricted`` and ``p_difference``.
    """

    fits: dict[Any, ThresholdFit]
    table: pd.DataFrame
    _account: Sequence[str] = ()

    def classify(self, alpha: float = 0.05) -> pd.DataFrame:
        """Count the systems by :meth:`ThresholdFit.classify`, as in the paper's Table 1.

        Parameters
        ----------
        alpha
            The level of each one-tailed test.

        Returns
        -------
        DataFrame
            Numbers of systems. The rows are "threshold" and "no threshold", and the columns are
            ``disproportional`` and ``proportional``.
        """
        kinds = pd.DataFrame([fit.classify(alpha) for fit in self.fits.values()])
        counts = pd.crosstab(kinds["has_threshold"], kinds["disproportional"])
        counts = counts.reindex(index=[True, False], columns=[True, False], fill_value=0)
        return pd.DataFrame(
            counts.to_numpy(), ["threshold", "no threshold"], ["disproportional", "proportional"]
        )

    def _convergence_notes(self) -> list[str]:
        failed = [name for name, fit in self.fits.items() if not fit.converged]
        return [f"These systems did not converge: {failed}."] if failed else []

    def _unusual_notes(self) -> list[str]:
        odd = {name: fit._unusual_notes() for name, fit in self.fits.items() if len(fit.unusual)}
        note = f"Systems with unusual rows, which each fit's .unusual lists: {some(list(odd))}."
        return [f"{note} In {name!r}: {notes[0]}" for name, notes in list(odd.items())[:1]]

    def summary(self) -> Summary:
        notes = [*self._convergence_notes(), *self._unusual_notes(), *self._account]
        notes.append("Each of .fits has a summary that says what was done to its rows.")
        facts = {"Systems": str(len(self.fits))}
        return Summary("Electoral systems", facts, {"Estimates": self.table.round(3)}, notes)


def fit_many(
    data: TableSource,
    system: str = "system",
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
    draws: int = 0,
    seed: Seed = 0,
    n_jobs: int = 1,
    encoding: str | None = None,
    exempt: str | Sequence[str] | None = None,
) -> Systems:
    """Fit each value of the column ``system`` separately, as :func:`fit` would.

    Parameters
    ----------
    data
        A :ref:`table <tables>` with one row for each party in each election of each system.
    system
        The column that names the electoral system.
    election
        The column that names the election, or None if each system has only one.
    seats
        The column of seats won.
    votes, percent
        The column of vote counts, or the column of percentages from 0 to 100. Give one. Percentages
        are never rescaled: what they leave short of 100 belongs to unlisted parties.
    party
        The column of names. By default "party", or else a guess that the summary names.
    others
        The names of rows that lump parties together; by default "others", "other parties" and the
        like. They count towards the total vote, and are not modelled as a party. If they or
        unlisted parties won seats, the threshold cannot have exceeded their vote (Appendix K).
    total_votes, total_seats
        Columns with each election's totals, if the rows leave some votes or seats out.
    prior
        One :class:`Prior` for every system. By default, the paper's.
    draws
        Simulations for each of the paper's three tests: fit, restricted fit, and their comparison.
        With ``draws=10_000``, say, the table also has their p-values, found without refitting. By
        default the tests are not run.
    seed
        An integer or a NumPy generator, for the draws. ``None`` gives new ones each time.
    n_jobs
        Parallel workers, or -1 for all cores. The result does not depend on it.
    encoding
        A text file's encoding, if it is neither UTF-8 nor marked.
    exempt
        The names of parties that the threshold does not bind, such as a national minority's, in
        whichever system they appear. Their votes count towards the total. Their seats are set
        aside, and do not bound the threshold.

    Returns
    -------
    Systems
        Each system's fit, and a ``table`` of estimates with one row a system.

    Examples
    --------
    >>> from votelab import datasets, thresholds
    >>> spain = datasets.spain()
    >>> spain["era"] = ["early" if y < 1990 else "late" for y in spain["year"]]
    >>> systems = thresholds.fit_many(spain, "era", "year", votes="votes")
    >>> systems.table["beta"].round(2).to_dict()
    {'early': 1.31, 'late': 1.18}
    """
    check_whole("draws", draws, 0)
    sheet = Sheet.of(data, encoding)
    columns = Columns(
        election, party, seats, votes, percent, total_votes, total_seats, others, exempt, system
    )
    systems, provenance = read_systems(sheet, columns)
    prepared = {name: arrange(*system) for name, system in systems.items()}
    for name in prepared:
        try:
            prepared[name].check_identified()
        except InputError as error:
            raise InputError(f"System {name!r}: {error}") from None
    seeds = generator(seed).spawn(len(prepared))
    tasks = [(e, prior, draws, rng) for e, rng in zip(prepared.values(), seeds, strict=True)]
    with progress_bar(len(tasks), "Fitting systems") as bar:
        fits, table = zip(*run_all(_fit_one, tasks, n_jobs, bar), strict=True)
    index = pd.Index(list(prepared), name="system")
    result = Systems(
        dict(zip(prepared, fits, strict=True)), pd.DataFrame(table, index), list(provenance)
    )
    result._warn_unless_converged()
    for note in result._unusual_notes():
        Notes().warn(note)
    return result


def _fit_one(
    elections: Elections, prior: Prior | None, draws: int, rng: np.random.Generator
) -> tuple[ThresholdFit, dict[str, float]]:
    fit = estimate(elections, prior)
    fit._unusual_notes()  # the search runs here, in the worker
    row: dict[str, float] = {"n_elections": len(fit.elections)}
    for name in ("threshold", "threshold_sd", "beta"):
        row[name], row[f"{name}_se"] = fit.params[name], fit.bse[name]
    row["beta_restricted"] = fit.restricted.params["beta"]
    row["beta_restricted_se"] = fit.restricted.bse["beta"]
    if draws:
        row["p_fit"] = fit_test(fit, draws=draws, seed=rng).pvalue
        row["p_fit_restricted"] = fit_test(fit.restricted, draws=draws, seed=rng).pvalue
        row["p_difference"] = comparison_test(fit, draws=draws, seed=rng).pvalue
    return fit, row
