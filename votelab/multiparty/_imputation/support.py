"""How much of the imputation model the data can support, and a first guess at it."""

import numpy as np

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._core.notes import some
from votelab._core.numerics import dependent_columns, solver
from votelab.multiparty._imputation.ecme import Problem
from votelab.multiparty._imputation.gaps import Gaps, Model
from votelab.multiparty._model import start
from votelab.multiparty._model.districts import Districts

_MOST_LISTED = 6


def first_guess(
    gaps: Gaps, districts: Districts, names: list[str], nu: float | None, ridge: float | None
) -> tuple[Problem, Model]:
    """Least squares for each variable, with unrelated errors."""
    x, n_parties = gaps.predictors, len(districts.parties.names)
    coefficients, centred = start.least_squares(districts, gaps.used, [x] * (n_parties - 1))
    slopes = list(coefficients.reshape(n_parties - 1, -1))
    for column in gaps.values.T[n_parties:]:
        slopes.append(solver(x[~np.isnan(column)]) @ column[~np.isnan(column)])
    errors = gaps.values - x @ np.column_stack(slopes) @ gaps.embedding.T
    for name, y, error in zip(
        names, _seen(gaps, gaps.values).T, _seen(gaps, errors).T, strict=True
    ):
        known = ~np.isnan(y)
        if known.sum() > x.shape[1] and not error[known].std() > 1e-8 * max(y[known].std(), 1e-4):
            raise InputError(
                f"{name!r} is fixed exactly by the covariates, in the {known.sum()} rows where it "
                "is known. Leave it out, or use fewer covariates."
            )
    if ridge is None:
        ridge = _default_ridge(gaps, errors)
    elif ridge < 1 and has_flat_likelihood(gaps, districts):
        raise InputError(f"{notes(gaps)[0]} So ridge must be at least 1. Leave it unset.")
    problem = Problem(gaps, _variances(centred, gaps.used, errors[:, n_parties:]), nu, ridge)
    return problem, Model(np.column_stack(slopes), problem.unrelated, nu or 8.0)


def _seen(gaps: Gaps, columns: Floats) -> Floats:
    """The t's variables, with NaN for any that involves a gap."""
    unseen = np.isnan(columns) @ np.abs(gaps.contrast.T) > 0
    return np.where(unseen, np.nan, np.nan_to_num(columns) @ gaps.contrast.T)


def _variances(centred: Floats, used: np.ndarray, others: Floats) -> Floats:
    """A party's error is measured from its district's average, which takes up one q-th of it."""
    q = np.maximum(used.sum(axis=1, keepdims=True), 2)  # a row with no votes has no errors
    parties = (centred**2 * q / (q - 1)).sum(axis=0) / used.sum(axis=0)
    return np.concatenate([parties, np.nanmean(others**2, axis=0)])


def _default_ridge(gaps: Gaps, errors: Floats) -> float:
    scarce = _scarce(gaps)
    if scarce.any() and not scarce.all():
        # With less, a party seen a few times seems to be explained by the others, and its intervals
        # are too narrow.
        return float(len(gaps.contrast))
    complete = errors[~np.isnan(errors).any(axis=1)] @ gaps.contrast.T
    size = len(gaps.contrast)
    spare = len(complete) - gaps.predictors.shape[1] - size
    return float(spare < 2 * size or bool(dependent_columns(complete)))


def _enough(gaps: Gaps) -> int:
    """The rows that it takes to regress one variable on all the others."""
    return gaps.predictors.shape[1] + gaps.values.shape[1]


def _scarce(gaps: Gaps) -> np.ndarray:
    return gaps.used.sum(axis=0) < _enough(gaps)


def identified(gaps: Gaps) -> np.ndarray:
    """The entries of the scatter's upper triangle whose two variables are often seen together."""
    seen = 1.0 * ~np.isnan(_seen(gaps, gaps.values))
    return np.triu(seen.T @ seen >= min(_enough(gaps), gaps.sizes.astype(bool).sum()))


def has_flat_likelihood(gaps: Gaps, districts: Districts) -> bool:
    """Whether ratios are kept among parties of which the data say too little."""
    return bool(gaps.used[~districts.full].any() and notes(gaps))


def notes(gaps: Gaps) -> list[str]:
    """What the data cannot identify."""
    names, enough = gaps.parties.names, _enough(gaps)
    together, found = gaps.used.T.astype(int) @ gaps.used, []
    scarce = _scarce(gaps)
    seldom = (together < enough) & ~scarce & ~scarce[:, None]
    for pairs, how_often in ((together == 0, "never"), (seldom & (together > 0), "seldom")):
        listed = [f"{names[j]!r} and {names[k]!r}" for j, k in np.argwhere(np.triu(pairs, 1))]
        if listed:
            more = len(listed) - _MOST_LISTED
            found.append(
                f"The data cannot identify how the errors of these parties are related, since "
                f"their votes are {how_often} used together: {'; '.join(listed[:_MOST_LISTED])}"
                f"{f'; and {more} more pairs' * (more > 0)}. Whatever involves both in one "
                "district is a guess, and no standard error shows it."
            )
    if scarce.any():
        listed = [name for name, few in zip(names, scarce, strict=True) if few]
        found.append(
            f"The data cannot identify how these parties move with all the others, since their "
            f"votes are used in fewer than {enough} districts: {some(listed, 13)}. The prior "
            "supplies what is lacking."
        )
    return found
