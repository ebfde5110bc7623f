"""Multiple imputation of the effective vote."""

from collections.abc import Sequence

import numpy as np

from votelab._core.arrays import Seed, generator
from votelab._core.errors import (
    InputError,
    check_choice,
    check_positive,
    check_whole,
)
from votelab._core.parallel import single_threaded
from votelab._tables.files import TableSource
from votelab._tables.kinds import typed_table
from votelab._tables.sheet import Sheet
from votelab.multiparty._imputation.completed import Completed
from votelab.multiparty._imputation.conditional import conditional, fill_rest
from votelab.multiparty._imputation.constraint import Check, draw
from votelab.multiparty._imputation.ecme import Problem
from votelab.multiparty._imputation.imputations import Imputations
from votelab.multiparty._imputation.uncertainty import METHODS, draw_models
from votelab.multiparty._imputation.variables import Variables
from votelab.multiparty._model.districts import Districts, Parties
from votelab.multiparty._model.equations import Formulas
from votelab.multiparty._model.student import check_nu

_MAX_CELLS = 100_000_000


def impute(
    data: TableSource,
    parties: Sequence[str],
    formula: Formulas = "~ 1",
    m: int = 10,
    seed: Seed = 0,
    *,
    reference: str | None = None,
    others: Sequence[str] = (),
    auxiliary: Sequence[str] = (),
    patterns: bool = False,
    joint: bool = False,
    nu: float | None = None,
    ridge: float | None = None,
    method: str = "auto",
    constraint: bool = True,
    check: Check | None = None,
    max_iter: int = 5000,
    n_jobs: int = 1,
    encoding: str | None = None,
) -> Imputations:
    """Impute the shares that each party would have won had all of them stood.

    Every share of a partly contested district is imputed. So are missing values of numeric
    covariates, as continuous numbers; if one is an indicator, the imputation model is normal. The
    model is fitted without the constraint, which is then imposed on the draws.

    Parameters
    ----------
    data, parties, formula, reference, others, nu, encoding
        As in :func:`fit`.
    m
        The number of imputations.
    seed
    auxiliary
        Columns that help to impute, but are not in the formula.
    patterns
        Add the observed log-ratios of each pattern of absences as further variables. They are
        never seen beside the effective vote, so they say little about it.
    joint
        Model complete covariates as t too, as the paper does. By default the model conditions on
        them, which also suits categories and rare indicators.
    ridge
        Shrink the correlations as if by this many uncorrelated rows. By default 1 if few rows are
        complete for the number of variables, and otherwise 0.
    method
        How to draw the parameters. "emis" is the paper's importance resampling. "bootstrap" refits
        with random weights. "auto" uses EMis unless its weights collapse.
    constraint
        Make every absent party poll less than every present one. Draws are rejected until one
        passes; after 256 failures a Gibbs sampler draws from the truncated distribution.
    check
        A further test, ``check(shares, stood)``. It gets two DataFrames with one row a draw,
        labelled by district, and returns True for the rows to keep.
    max_iter
    n_jobs
        Workers for the bootstrap. The result does not depend on it.

    References
    ----------
    Honaker, Katz and King (2002), Section 3 and the Appendix.
    """
    check_whole("m", m, 2)
    check_whole("max_iter", max_iter, 1)
    check_choice("method", method, METHODS)
    check_positive("ridge", ridge or 1)
    if nu is not None:
        check_nu(nu)
    if check is not None and not callable(check):
        raise InputError("check must be a function of (shares, stood).")
    districts = Districts(Sheet.of(data, encoding), Parties.of(parties, reference), others)
    auxiliary = [auxiliary] if isinstance(auxiliary, str) else auxiliary
    variables = Variables(districts, formula, auxiliary, patterns, joint)
    values, predictors, rng = variables.values, variables.predictors, generator(seed)
    if m * values.size * len(parties) > _MAX_CELLS:
        raise InputError(f"m times districts times parties squared may not exceed {_MAX_CELLS:,}.")
    if normal := nu is None and variables.lumpy:
        variables.notes.append(f"The imputation model is normal, as a t cannot fit {normal}.")
    with single_threaded():
        problem = Problem(values, predictors, variables.names, np.inf if normal else nu, ridge)
        ascent = problem.climb(problem.start, max_iter)
        draws = draw_models(problem, ascent.model, m, method, max_iter, rng, n_jobs)
        partial, size = np.flatnonzero(~districts.full), len(parties) - 1
        target = conditional(draws.models, values[partial], predictors[partial], np.arange(size))
        drawn = draw(target, np.tile(partial, m), districts, constraint, check, rng)
        completed = np.tile(values, (m, 1, 1))
        completed[:, partial, :size] = drawn.log_ratios.reshape(m, -1, size)
        for model, table in zip(draws.models, completed, strict=True):
            fill_rest(model, table, predictors, variables.n_completed, rng)
    kept, original = completed[..., : variables.n_completed], typed_table(districts.sheet)
    tables = Completed(
        districts, original, formula, variables, ascent.model, nu, problem.ridge, kept
    )
    result = Imputations(tables, problem, ascent, draws, drawn)
    result._warn_unless_converged()
    return result
