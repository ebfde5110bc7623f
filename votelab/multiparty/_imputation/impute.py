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
from votelab._core.notes import Notes
from votelab._core.parallel import single_threaded
from votelab._io.columns import typed_table
from votelab._io.files import TableSource
from votelab._io.sheet import Sheet
from votelab.multiparty._imputation import mixing, support, unconstrained
from votelab.multiparty._imputation.augment import Chain
from votelab.multiparty._imputation.completed import Completed
from votelab.multiparty._imputation.constraint import Check, Constraint, draw
from votelab.multiparty._imputation.doubts import first_doubt
from votelab.multiparty._imputation.gaps import Gaps
from votelab.multiparty._imputation.imputations import Imputations
from votelab.multiparty._imputation.variables import Variables
from votelab.multiparty._model.absence import Absence, Absences
from votelab.multiparty._model.districts import Districts, Parties
from votelab.multiparty._model.equations import Formulas
from votelab.multiparty._model.student import check_nu

_METHODS = ("auto", "augment", "emis", "bootstrap")
_MAX_CELLS = 100_000_000


def impute(
    data: TableSource,
    parties: Sequence[str],
    formula: Formulas = "~ 1",
    m: int = 10,
    seed: Seed = 0,
    *,
    absence: Absence = "last",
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

    Missing values of numeric covariates are imputed too, as continuous numbers; if one is an
    indicator, the imputation model is normal.

    Parameters
    ----------
    data
        A :ref:`table <tables>` with one row a district.
    parties
        Columns of counts, percentages or shares. Zero or empty means that the party did not stand.
        Each row is divided by its total over these columns.
    formula
        The covariates, such as ``"~ x1 + C(region)"``, or a dict with a formula for each party but
        the reference. The imputation model uses every term for every party, and the analysis uses
        this formula unless it is given another.
    m
        The number of imputations.
    seed
        For the parameters and the imputed values.
    absence
        What it means that a party did not stand: one word for all, or a dict by party, in which any
        party not named is "last".

        - "last", the paper's: it would have polled less than every party that stood. Every share of
          the district is drawn afresh, so its winner can change.
        - "weak": it would have polled less, and those who stood keep their ratios.
        - "ignorable": absence says nothing about its strength, as with a regional party, and those
          who stood keep their ratios.

        Under "weak" and "ignorable", no district need have every party. There is a warning if the
        data plainly deny that absent parties come last, or if the votes of more than five districts
        in six are unused.
    reference
        The party in the denominator of the log-ratios. By default, the last.
    others
        Columns of parties left out of the analysis, so that the summary can report their vote.
    auxiliary
        Columns that help to impute, but are not in the formula.
    patterns
        For the paper's methods, add the unused log-ratios of each pattern of absences as further
        variables. They are never seen beside the effective vote, so they say little about it.
    joint
        Model complete covariates as t too, as the paper does. By default the model conditions on
        them, which also suits categories and rare indicators. With those, a joint model is normal.
    nu
        Fix the degrees of freedom; ``numpy.inf`` gives the normal. By default they are estimated,
        unless a variable that is modelled has one very common value, which makes the model normal.
    ridge
        Shrink the scatter as if by this many districts in which the parties' errors are unrelated.
        By default it is 0; or 1 if few rows are complete for the number of variables; or that
        number, if only some parties are seen too seldom to be regressed on the rest.
    method
        How to draw the parameters.

        - "augment", which "auto" picks: data augmentation. It draws the missing votes under the
          constraint, then the parameters, and repeats until the chain has mixed.
        - "emis": the paper's importance resampling. It fits the model without the constraint, so
          it is biased if parties really do withdraw where they would be last.
        - "bootstrap": the same, but it refits with random weights, which suits many parameters.
    constraint
        If False, no absent party has to poll less than those that stood.
    check
        A further test that the effective vote is known to pass, ``check(shares, stood)``. It gets
        two DataFrames with one row a draw, labelled by district, and returns True for rows to keep.
    max_iter
        The most iterations of ECME, and of the chain.
    n_jobs
        Workers for the bootstrap. The result does not depend on it.
    encoding
        A text file's encoding, if it is neither UTF-8 nor marked.

    Returns
    -------
    Imputations
        The ``m`` completed data sets, with diagnostics. Its :meth:`~Imputations.fit` analyses them
        and pools the results.

    Examples
    --------
    >>> from votelab import datasets, multiparty
    >>> seats = datasets.britain(2017).query("con > 0 and lab > 0 and lib > 0")
    >>> imputed = multiparty.impute(seats, ["con", "lab", "lib", "green"])
    >>> len(imputed.datasets)
    10

    The Greens did not stand everywhere, but have a share in every completed row.

    >>> [int((t["green"] == 0).sum()) for t in (seats, imputed.datasets[0])]
    [172, 0]
    >>> print(f"{imputed.fit().expected()['green'].mean():.0%}")
    2%

    References
    ----------
    Honaker, Katz and King (2002), Section 3 and the Appendix. Tanner and Wong (1987).
    """
    check_whole("m", m, 2)
    check_whole("max_iter", max_iter, 1)
    check_choice("method", method, _METHODS)
    if ridge is not None and not np.array_equal(ridge, 0):
        check_positive("ridge", ridge)
    if nu is not None:
        check_nu(nu)
    if check is not None and not callable(check):
        raise InputError("check must be a function of (shares, stood).")
    districts = Districts(Sheet.of(data, encoding), Parties.of(parties, reference), others)
    absences = Absences(absence, districts, bool(constraint))
    auxiliary = [auxiliary] if isinstance(auxiliary, str) else auxiliary
    paper = method in ("emis", "bootstrap")
    variables = Variables(districts, absences, formula, auxiliary, patterns and paper, joint)
    if m * variables.values.size * (len(parties) - 1) > _MAX_CELLS:
        raise InputError(f"m times districts times parties squared may not exceed {_MAX_CELLS:,}.")
    if patterns and not paper:
        variables.notes.append("patterns=True was not used: it needs method='emis' or 'bootstrap'.")
    gaps, rng = Gaps(variables.values, variables.predictors, districts.parties), generator(seed)
    region = Constraint(districts, absences.below, check)

    with single_threaded():
        problem, first = support.first_guess(
            gaps, districts, variables.names, variables.model_nu(nu), ridge
        )
        ascent = problem.climb(first, max_iter)
        if method == "emis":
            if support.has_flat_likelihood(gaps, districts):
                raise InputError(f"{support.notes(gaps)[0]} {unconstrained.NO_PEAK}")
            draws = unconstrained.emis(problem, ascent, m, rng)
        elif method == "bootstrap":
            draws = unconstrained.bootstrap(problem, ascent, m, max_iter, rng, n_jobs)
        else:
            chain = Chain(gaps, problem, ascent.model, region, rng)
            draws = mixing.run(chain, variables, m, max_iter)
        drawn = draw(gaps, draws.models, region, rng)
        values = (drawn.logs @ gaps.contrast.T)[..., : variables.n_completed]
        original = typed_table(districts.sheet)
        tables = Completed(
            districts,
            absences,
            original,
            formula,
            variables,
            draws.centre,
            problem,
            nu,
            paper,
            values,
        )
        doubt = first_doubt(tables, gaps, ascent.model)
    if doubt:
        Notes().warn(doubt)
    result = Imputations(tables, gaps, ascent, draws, drawn, doubt)
    result._warn_unless_converged()
    return result
