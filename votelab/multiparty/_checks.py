"""Checks that both estimators make: can the votes identify the model, and do they contradict it?

Before a fit, there must be enough districts, covariates that vary among them, and parties that
meet. After it, three signs show that an absent party should not be assumed to have come last. The
chapter "Why is a party absent?" explains both halves.
"""

from collections.abc import Callable, Collection

import numpy as np
from scipy.special import softmax, xlogy

from votelab._core.arrays import Floats, Ints
from votelab._core.errors import DataWarning, InputError
from votelab._core.formulas import variables_of
from votelab._core.notes import Notes, some
from votelab._core.numerics import check_rank
from votelab._io.design import covariates
from votelab._io.sheet import Sheet
from votelab.multiparty._data import Districts, Formulas
from votelab.multiparty._distribution import t_draws

_NEARLY_ALL = 5 / 6
_LOG_LIKELIHOOD_RATIO = 6  # odds of 400 to 1
_EXCESS, _ERRORS = 0.08, 4  # a share of the vote, and the standard errors that it must pass too
_DRAWS, _MOST_ROWS = 32, 2000
_CONTRADICTED = "The data contradict the assumption about absent parties, so do not trust this fit."
_REMEDY = (
    "Pass absence= by party: 'ignorable' for one that is regional or absent for some reason other "
    "than weakness, and 'weak' for one that stays away where it would come last."
)


def check_own_covariates(districts: Districts, sheet: Sheet, formula: Formulas) -> None:
    """Advise against removing the rows where a covariate is missing because its party is absent."""
    for text in dict.fromkeys(districts.parties.formulas(formula)):
        for name, missing in covariates(sheet, variables_of(text, sheet), False).isna().items():
            owners = districts.parties.where((missing.to_numpy() != districts.stood.T).all(axis=1))
            if missing.any() and owners:
                raise InputError(
                    f"Column {name!r}: the value is missing wherever {owners[0]!r} is absent. Keep "
                    'those rows. If its absence is "ignorable", fill in 0 and use the column '
                    "only in that party's own formula, in a dict. Otherwise fill in the "
                    "values that it would have had."
                ) from None


def check_enough(districts: Districts, width: int, spare: int) -> None:
    """Require each party's vote in ``spare`` more districts than its ``width`` coefficients."""
    needed = width + spare
    names, used = districts.parties.names, districts.used.sum(axis=0)
    if used.min() >= needed:
        return
    opposed = districts.stood[districts.stood.sum(axis=1) > 1].sum(axis=0)
    rare = [f"{names[j]!r} stood in only {opposed[j]}" for j in np.flatnonzero(opposed < needed)]
    if rare:
        raise InputError(
            f"Too few districts: {'; '.join(rare)} against a rival, and with {len(names)} parties "
            f"each needs at least {needed}. Add districts, leave out a party, or use fewer terms."
        )
    last = districts.parties.where(districts.ever_absent & (districts.assumptions == "last"))
    raise InputError(
        f"Too few districts: every party stood in {districts.full.sum()}, and votes are unused "
        f"wherever one of {last} is absent. That leaves "
        f"{names[used.argmin()]!r} with {used.min()}, and it needs at least {needed}. To use those "
        'votes, give these parties absence="weak" or "ignorable". Or use fewer terms.'
    )


def check_variation(
    districts: Districts, matrix: Floats, terms: list[str], parties: Collection[str]
) -> None:
    """Require ``matrix`` to have full rank wherever the vote of each of these parties is used."""
    if not districts.keeps_ratios:
        among = ", among the districts where every party stood"
        remedy = ' Or use the votes of partly contested districts: absence="weak" or "ignorable".'
        check_rank(matrix[districts.full], terms, among, remedy)
        return
    for name in parties:
        used = districts.used[:, districts.parties.names.index(name)]
        remedy = (
            f" Or use fit(), and give {name!r} a shorter formula of its own, in a dict, with a "
            "party that stands everywhere as reference=."
        )
        among = f", among the districts where the vote of {name!r} is used"
        check_rank(matrix[used], terms, among, remedy)


class Overlap:
    """How often the votes of each pair of parties are used in the same district.

    It takes ``needed`` such districts to estimate how their errors are related. ``too_few`` marks
    the pairs with fewer, and ``rare``, its diagonal, the parties that are themselves used in fewer.
    """

    def __init__(self, districts: Districts, needed: int) -> None:
        self._parties, self.needed = districts.parties, needed
        self._together = districts.used.T.astype(int) @ districts.used
        self.too_few = self._together < needed
        self.rare = np.diag(self.too_few)

    def notes(self) -> Notes:
        """Return notes on the relations about which the data say little or nothing."""
        together, rare, notes = self._together, self.rare, Notes()
        never = together == 0
        seldom = self.too_few & ~never & ~rare & ~rare[:, None]
        for pairs, how_often in ((never, "never"), (seldom, "seldom")):
            if pairs.any():
                notes.add(
                    "The data cannot identify how the errors of these parties are related, since "
                    f"their votes are {how_often} used together: {self._list(pairs)}. Whatever "
                    "involves both in one district rests on a prior that they are unrelated, and "
                    "no standard error shows it."
                )
        if rare.any():
            notes.add(
                "The data cannot identify how these parties move with all the others, since their "
                f"votes are used in fewer than {self.needed} districts: "
                f"{some(self._parties.where(rare), 13)}. The prior supplies what is lacking."
            )
        rarer = np.minimum.outer(np.diag(together), np.diag(together))
        if (few := ~self.too_few & (together < np.minimum(5 * self.needed, rarer))).any():
            notes.add(
                f"Seen together in few districts: {self._list(few)}. How their errors are related "
                "is less certain than the intervals say."
            )
        return notes

    def _list(self, pairs: np.ndarray) -> str:
        names = self._parties.names
        return some([(names[j], names[k]) for j, k in np.argwhere(np.triu(pairs))], 6)


def check_absences(
    districts: Districts,
    fitted: tuple[Floats, Floats, float] | None,
    gain: Callable[[], float],
    notes: Notes,
) -> None:
    """Warn of the first sign, if any, that absent parties should not be assumed to come last.

    ``fitted`` is the log-ratios' means, scatter and nu, or None if the fit did not converge.
    ``gain`` computes the rise in log-likelihood when no absent party has to come last. That takes
    a second fit, so it is called only if some party is suspect.
    """
    warning = None
    if districts.below.any() and fitted:
        warning = _too_strong(districts, gain) or _overpredicted(districts, *fitted)
    if warning := warning or _mostly_unused(districts):
        notes.add(warning, DataWarning)


def _too_strong(districts: Districts, gain: Callable[[], float]) -> str | None:
    """Look for a party that usually beats some rival, and is better explained as absent by chance.

    This is a likelihood ratio test, in which each side has a model of who withdraws as well.
    """
    absent, stood = districts.below.sum(axis=0), districts.stood.sum(axis=0)
    smallest = np.where(districts.stood, districts.shares, np.inf).argmin(axis=1)
    is_last = np.eye(len(stood), dtype=bool)[smallest] & (districts.stood.sum(axis=1) > 1)[:, None]
    # Either a party tosses a coin to withdraw in every district, or only where it is last. It has
    # a second coin for when a weaker party has gone first, which we take to be the smallest.
    sizes = np.where(districts.below, districts.shares.sum(axis=0) / stood, np.inf)
    follows = districts.below.any(axis=1)
    firsts = np.bincount(sizes[follows].argmin(axis=1), minlength=len(stood))
    only_if_last = _coin(firsts, is_last[~follows].sum(axis=0))
    only_if_last += _coin(absent - firsts, is_last[follows].sum(axis=0))
    last = is_last.sum(axis=0)
    suspicion = absent * (1 - 2 * last / stood)
    by_chance = _coin(absent, stood)
    if suspicion.max() <= 0 or gain() + by_chance - only_if_last < _LOG_LIKELIHOOD_RATIO:
        return None
    j, names = int(suspicion.argmax()), districts.parties.names
    given = np.flatnonzero(districts.ever_absent & (districts.assumptions != "last"))
    advice = {names[k]: str(districts.assumptions[k]) for k in given} | {names[j]: "ignorable"}
    return (
        f"{_CONTRADICTED} It takes {names[j]!r} to be last in the {absent[j]:,} districts where "
        f"it is absent, but it is last in only {last[j]:,} of the {stood[j]:,} where it stood. If "
        f"it is regional, or absent for some reason other than weakness, pass absence={advice}. "
        "If it avoids its very weakest districts, add covariates that show which those are."
    )


def _coin(heads: Ints, tails: Ints) -> float:
    """Return the maximised Bernoulli log-likelihood of these tosses, summed over the parties."""
    tosses = np.maximum(heads + tails, 1)
    return float((xlogy(heads, heads / tosses) + xlogy(tails, tails / tosses)).sum())


def _overpredicted(districts: Districts, mean: Floats, scatter: Floats, nu: float) -> str | None:
    """Look for a party that the fit gives far more than it won, where the votes are unused.

    Whomever an absent party's voters turn to, those who stood should not lose by its absence.
    """
    rows, parties = np.flatnonzero(districts.censored), districts.parties
    rng = np.random.default_rng(0)
    rows = rng.permutation(rows)[:_MOST_ROWS]
    errors = t_draws(nu, (_DRAWS, len(rows), len(scatter)), rng)
    logs = mean[rows] @ parties.embedding.T + errors @ parties.error_factor(scatter).T
    stood, below, cast = districts.stood[rows], districts.below[rows], districts.shares[rows]
    inside = np.where(below, logs, -np.inf).max(-1) < np.where(stood, logs, np.inf).min(-1)
    shares = softmax(np.where(stood | below, logs, -np.inf), axis=-1)
    fitted = (inside[..., None] * shares).sum(axis=0) / np.maximum(inside.sum(axis=0), 1)[:, None]
    for j, name in enumerate(parties.names):
        seen = stood[:, j] & inside.any(axis=0)
        if seen.sum() < 10:
            continue
        excess = fitted[seen, j] - cast[seen, j]
        # Both the districts compared and those that the fit rests on are samples.
        error = excess.std() * np.sqrt(1 / seen.sum() + 1 / districts.used[:, j].sum())
        if excess.mean() > max(_EXCESS, _ERRORS * error):
            return (
                f"{_CONTRADICTED} In districts whose votes are unused, it gives {name!r} about "
                f"{fitted[seen, j].mean():.0%} had no party been absent, though it won only "
                f"{cast[seen, j].mean():.0%} against fewer rivals. {_REMEDY}"
            )
    return None


def _mostly_unused(districts: Districts) -> str | None:
    """Look for absences that put nearly every district's votes out of use."""
    unused, rows = districts.censored.sum(), len(districts.censored)
    if unused <= _NEARLY_ALL * rows:
        return None
    j = int(((~districts.stood).sum(axis=0) * (districts.assumptions == "last")).argmax())
    return (
        f"The votes of {unused:,} of the {rows:,} districts are unused, because a party is absent "
        f"there, most often {districts.parties.names[j]!r}. {_REMEDY}"
    )
