"""Whether the votes in use can identify the model, and least squares on them as a first guess."""

import numpy as np

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._core.formulas import variables_of
from votelab._core.numerics import dependent_columns
from votelab._io.design import covariates
from votelab.multiparty._model.absence import Absences
from votelab.multiparty._model.districts import AMONG_FULL, Districts, Parties
from votelab.multiparty._model.equations import Equations, Formulas, formula_list
from votelab.multiparty._model.likelihood import means

KEEP_VOTES = 'Or use the votes of partly contested districts: see absence="weak" or "ignorable".'


def check_gaps(districts: Districts, formula: Formulas) -> None:
    """A party's own covariate is often missing where it is absent, and those rows must stay."""
    sheet, parties = districts.sheet, districts.parties
    for text in dict.fromkeys(formula_list(formula, parties)):
        for name, gaps in covariates(sheet, variables_of(text, sheet), False).isna().items():
            for party, stood in zip(parties.names, districts.stood.T, strict=True):
                if gaps.any() and np.array_equal(gaps, ~stood):
                    raise InputError(
                        f"Column {name!r}: the value is missing wherever {party!r} is absent. Keep "
                        'those rows. If its absence is "ignorable", fill in 0 and use the column '
                        "only in that party's own formula, in a dict. Otherwise fill in the "
                        "values that it would have had."
                    ) from None


def check_enough(districts: Districts, absences: Absences, width: int, spare: int) -> None:
    """Each party's vote must be used in ``spare`` more districts than it has coefficients."""
    needed = width + spare
    names, used = districts.parties.names, absences.used.sum(axis=0)
    if used.min() >= needed:
        return
    if districts.full.all():
        raise InputError(
            f"Too few districts: every party stood in {len(districts.full)}, and the model needs "
            f"at least {needed}. Add districts, or use fewer covariates."
        )
    opposed = districts.stood[districts.stood.sum(axis=1) > 1].sum(axis=0)
    fewer = ", or use fewer covariates" * (width > 1)
    if rare := [
        f"{names[j]!r} stood in only {opposed[j]}" for j in np.flatnonzero(opposed < needed)
    ]:
        raise InputError(
            f"Too few districts: {'; '.join(rare)} against a rival, and with {len(names)} parties "
            f"each needs at least {needed}. Leave out the rarest{fewer}."
        )
    last = np.flatnonzero(~districts.stood.all(axis=0) & (absences.words == "last"))
    raise InputError(
        f"Too few districts: every party stood in {districts.full.sum()}, and votes are unused "
        f"wherever one of {[names[j] for j in last]} is absent. That leaves "
        f"{names[used.argmin()]!r} with {used.min()}, and it needs at least {needed}. To use those "
        f'votes, give these parties absence="weak" or "ignorable"{fewer}.'
    )


def check_rank(districts: Districts, absences: Absences, equations: Equations) -> None:
    """Each party's covariates must vary among the districts where its vote is used."""
    parties, designs = districts.parties, list(equations.designs.values())
    for design in designs:
        design.check_rank()
    if not absences.used[~districts.full].any():
        for design in designs:
            design.check_rank(
                districts.full, AMONG_FULL, f" {KEEP_VOTES}" * (not districts.full.all())
            )
        return
    own = dict(zip(parties.equations, equations.formulas, strict=True))
    for name, used in zip(parties.names, absences.used.T, strict=True):
        if name in own or len(designs) == 1:
            equations.designs[own.get(name, equations.formulas[0])].check_rank(
                used,
                f", among the districts where the vote of {name!r} is used",
                f" Or give {name!r} a shorter formula of its own, in a dict, with a party that "
                "stands everywhere as reference=.",
            )


def least_squares(
    districts: Districts, used: np.ndarray, matrices: list[Floats], has_prior: bool = False
) -> tuple[Floats, Floats]:
    """Coefficients, and residuals by party, from log votes less each district's mean of those used.

    Centring removes what the ratios cannot show, and treats no party as special.
    """
    parties, counts = districts.parties, np.maximum(used.sum(axis=1, keepdims=True), 1)

    def centred(values: Floats) -> Floats:
        return used * (values - (used * values).sum(axis=1, keepdims=True) / counts)

    logs, widths = np.log(np.where(used, districts.shares, 1)), [x.shape[1] for x in matrices]
    # The normal equations, a band of rows for each log-ratio.
    every, bands = np.hstack(matrices), []
    for x, own in zip(matrices, parties.embedding.T, strict=True):
        bands.append(x.T @ (every * (centred(own) @ parties.embedding).repeat(widths, axis=1)))
    left, targets = np.vstack(bands), (centred(logs) @ parties.embedding).T
    right = np.concatenate([x.T @ y for x, y in zip(matrices, targets, strict=True)])
    unit = np.where(np.diag(left) > 0, np.diag(left), np.inf) ** -0.5
    solution, _, rank, _ = np.linalg.lstsq(left * unit * unit[:, None], right * unit, 1e-13)
    if rank < len(left) and used[~districts.full].any() and not has_prior:
        raise InputError(
            "Some parties never meet the others, directly or through a common rival, in districts "
            "with like covariates. Fit each group of parties alone, or use fewer covariates."
        )
    coefficients = solution * unit
    return coefficients, centred(logs - means(matrices, coefficients) @ parties.embedding.T)


def scatter(residuals: Floats, used: np.ndarray, parties: Parties) -> Floats:
    """A first guess, from the residuals of :func:`least_squares`."""
    residuals, used = residuals[used.any(axis=1)], used[used.any(axis=1)]
    ratios = residuals @ parties.contrast.T
    if exact := dependent_columns(ratios * (ratios.std(axis=0) > 1e-8)):
        raise InputError(
            f"The vote of {parties.equations[exact[0]]!r} is fixed exactly by the "
            "covariates and the other parties. Is a column repeated, or a vote in the formula?"
        )
    # Where a party is absent, it is given an independent error of its usual size.
    unseen = (residuals**2).sum(axis=0) * (len(used) / used.sum(axis=0) - 1)
    squares = ratios.T @ ratios + (parties.contrast * unseen) @ parties.contrast.T
    return squares / len(used)
