"""Choosing among mixtures by BIC and cross-validated likelihood."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats, Ints, Seed, generator
from votelab._core.errors import InputError, check_choice, check_whole
from votelab._core.parallel import progress_bar, run_all
from votelab._core.results import Summarised, Summary
from votelab.ballots._data import Ballots
from votelab.ballots._fit import Plan
from votelab.ballots._likelihood import Ascent, Likelihood
from votelab.ballots._results import MixtureFit
from votelab.ballots._specification import Problem

CRITERIA = {
    "bic": "BIC",
    "bic_paper": "BIC with doubled penalty",
    "cv_loglik": "Held-out log-likelihood",
}


class Comparison(Summarised):
    """The result of :func:`compare`.

    Attributes
    ----------
    table : DataFrame
        Indexed by model, noise and blocs: ``loglik``, ``n_params``, ``bic``, ``bic_paper`` and
        ``converged``. With folds, also ``cv_loglik`` (summed over all held-out voters) and
        ``cv_se``, the standard error across voters of its gap to the best row. Higher is better
        for every criterion.
    fits : dict
        The fits to all the ballots, by ``(model, noise, blocs)``.
    """

    def __init__(
        self, _table: pd.DataFrame, _fits: dict[tuple[str, bool, int], MixtureFit]
    ) -> None:
        self.table, self.fits = _table, _fits

    def _criteria(self) -> list[str]:
        return [name for name in CRITERIA if name in self.table]

    def best(self, criterion: str = "bic") -> MixtureFit:
        """Return the fit that a criterion prefers.

        Parameters
        ----------
        criterion : {"bic", "bic_paper", "cv_loglik"}
            The column of ``table`` to judge by. The last needs a comparison made with ``folds``.

        Returns
        -------
        MixtureFit
            The fit, to all the ballots, of the row with the highest value.
        """
        check_choice("criterion", criterion, self._criteria())
        return self.fits[self.table[criterion].idxmax()]

    def summary(self) -> Summary:
        """Describe the comparison.

        Returns
        -------
        Summary
            The table, and each criterion's choice.
        """
        facts = {CRITERIA[name]: self.best(name)._title() for name in self._criteria()}
        table = self.table.map(lambda x: f"{x:,.0f}" if isinstance(x, float) else x)
        # What is the same in every row would only push the last columns off the screen.
        table = table.droplevel([n for n in ("model", "noise") if len(table.index.unique(n)) == 1])
        if table["converged"].all():
            table = table.drop(columns="converged")
        notes = self._convergence_notes() + self.best()._understood()
        return Summary("Choice of model", facts, {"Higher is better": table}, notes)

    def _convergence_notes(self) -> list[str]:
        note = "Some fits did not converge: see the column 'converged'. Try fewer blocs."
        return [] if self.table["converged"].all() else [note]


def compare(
    ballots: Ballots,
    blocs: int | Iterable[int],
    model: str | Iterable[str] = "benter",
    noise: bool | Iterable[bool] = False,
    *,
    formula: str | None = None,
    subsets: bool = False,
    folds: int | None = None,
    seed: Seed = 0,
    starts: int | None = None,
    moves: int | None = None,
    n_jobs: int = 1,
) -> Comparison:
    """Fit every combination of the given numbers of blocs, models and noise settings.

    Parameters
    ----------
    ballots
        The :class:`Ballots` to fit.
    blocs
        The number of blocs, **including** the noise bloc if there is one, or a list of such
        numbers.
    model
        "benter", which estimates a dampening for each level of preference; "plackett-luce", which
        fixes it at 1; or a list of both.
    noise
        Whether the last bloc ranks the candidates uniformly at random. ``[False, True]`` tries
        both. One bloc that is all noise is left out.
    formula
        Such as ``"~ age + satisfied"``, in the ballots' covariates. The blocs' weights are then a
        multinomial logit. With one bloc, a formula has no effect.
    subsets
        Each ranking covers all who took part, as in races, tastings and paired comparisons. By
        default the unranked stood too, and the voter liked them less than the ranked.
    folds
        Also cross-validate, splitting the voters at random into this many parts. Each training
        set gets a search of its own, which never sees the held-out voters. By default there is no
        cross-validation.
    seed
        An integer or a NumPy generator, for the starts, moves and folds. ``None`` gives new ones
        each time.
    starts
        Starting points for each fit. By default three times its number of blocs, and at least 6;
        but one Plackett-Luce bloc has a single maximum, and gets one.
    moves
        Attempts to improve on each fit's best start by deleting one bloc and splitting another. By
        default four times its number of blocs; one bloc gets none.
    n_jobs
        Parallel workers, which share out the fits, or -1 for all cores. The result does not depend
        on it.

    Returns
    -------
    Comparison
        The fits, and a ``table`` of criteria with one row for each.

    Examples
    --------
    >>> from votelab import ballots
    >>> rankings = [list(order) for order in ("ABCD", "BACD", "DCBA", "CDAB")]
    >>> votes = ballots.Ballots.from_rankings(rankings, [40, 20, 25, 15])
    >>> comparison = ballots.compare(votes, [1, 2], "plackett-luce")
    >>> comparison.best().weights.round(2).to_dict()
    {1: 0.6, 2: 0.4}
    """
    problem = Problem(ballots, formula, subsets, None)
    keys = [k for k in product(*map(_as_list, (model, noise, blocs))) if not (k[1] and k[2] == 1)]
    if not keys:
        raise InputError("There is nothing to fit. With noise=True, blocs must be at least 2.")
    plans = [Plan(size, name, noisy, starts=starts, moves=moves) for name, noisy, size in keys]
    for plan in plans:
        plan.check_enough(problem.n_distinct)
    rng = generator(seed)
    fit_seed = int(rng.integers(2**63))
    held_out = [] if folds is None else split_voters(ballots.counts, folds, rng)
    voters, likelihood = problem.voters, Likelihood(problem.voters)
    samples = [likelihood, *(Likelihood(voters.recounted(voters.counts - p)) for p in held_out)]
    tasks = [(plan, sample, fit_seed) for plan in plans for sample in samples]
    with progress_bar(len(tasks), "Fits") as bar:
        results = list(run_all(_run, tasks, n_jobs, bar))

    fits, rows, scores = {}, [], []
    for position, key in enumerate(keys):
        runs = results[position * len(samples) : (position + 1) * len(samples)]
        fits[key] = whole = MixtureFit(problem, key[0], "fast", *runs[0])
        converged = all(ascent.converged for ascent, _ in runs)
        rows.append((whole.loglik, whole.n_params, whole.bic, whole.bic_paper, converged))
        scores.append([likelihood.posterior(ascent.params)[0] for ascent, _ in runs[1:]])
    index = pd.MultiIndex.from_tuples(keys, names=["model", "noise", "blocs"])
    table = pd.DataFrame(rows, index, ["loglik", "n_params", "bic", "bic_paper", "converged"])
    if held_out:
        weighted = np.array(scores) * voters.weights
        table["cv_loglik"], table["cv_se"] = _held_out_scores(weighted, np.array(held_out))
    result = Comparison(table, fits)
    result._warn_unless_converged()
    return result


def _as_list(value: Any) -> list[Any]:
    single = isinstance(value, str) or not isinstance(value, Iterable)
    return [value] if single else list(dict.fromkeys(value))


def _run(plan: Plan, sample: Likelihood, seed: int) -> tuple[Ascent, list[tuple[str, float]]]:
    return plan.run(sample, generator(seed))


def split_voters(counts: Ints, folds: int, rng: np.random.Generator) -> list[Ints]:
    """Deal out voters, not distinct ballots: copies of a ranking may land in different folds."""
    check_whole("folds", folds, 2)
    if folds > counts.sum():
        raise InputError(f"{counts.sum()} voters cannot fill {folds} folds.")
    parts, left = [], counts
    for remaining in range(folds, 0, -1):
        parts.append(rng.multivariate_hypergeometric(left, int(left.sum()) // remaining))
        left = left - parts[-1]
    return list(parts)


def _held_out_scores(logprob: Floats, held_out: Ints) -> tuple[Floats, Floats]:
    """Take log-probabilities by model, fold and ballot; return totals and errors of the gaps."""
    totals = (logprob * held_out).sum(axis=(1, 2))
    gaps = logprob - logprob[totals.argmax()]
    mean_gap = (totals - totals.max()) / held_out.sum()
    return totals, np.sqrt(((gaps - mean_gap[:, None, None]) ** 2 * held_out).sum(axis=(1, 2)))
