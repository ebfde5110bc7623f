"""Multiple imputation of the effective vote."""

from collections.abc import Sequence
from functools import partial
from itertools import islice

import numpy as np

from votelab._core.arrays import Floats, Seed, generator
from votelab._core.errors import (
    InputError,
    check_choice,
    check_positive,
    check_whole,
)
from votelab._core.notes import Notes
from votelab._core.parallel import progress_bar, run_all, single_threaded
from votelab._io.columns import typed_table
from votelab._io.files import TableSource
from votelab._io.sheet import Sheet
from votelab.multiparty._absence import mostly_unused, too_strong, unlike_unused
from votelab.multiparty._data import Absence, Absences, Districts, Formulas, Parties
from votelab.multiparty._distribution import (
    check_nu,
    nu_score,
    t_log_density,
    t_weights,
)
from votelab.multiparty._imputation._augmentation import DataAugmentation, Draws, average, run
from votelab.multiparty._imputation._constraint import Check, Constraint, draw
from votelab.multiparty._imputation._data import Variables
from votelab.multiparty._imputation._likelihood import (
    ECME,
    Ascent,
    IncompleteData,
    Model,
    first_guess,
    has_flat_likelihood,
    unidentified,
)
from votelab.multiparty._imputation._pooling import Completed
from votelab.multiparty._imputation._results import Imputations
from votelab.multiparty._likelihood import Block, Likelihood, Terms, UnrelatedPairs, district_blocks
from votelab.multiparty._optimise import Posterior
from votelab.multiparty._orthants import Integration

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
    gaps, rng = (
        IncompleteData(variables.values, variables.predictors, districts.parties),
        generator(seed),
    )
    region = Constraint(districts, absences.below, check)

    with single_threaded():
        problem, first = first_guess(
            gaps, districts, variables.names, variables.model_nu(nu), ridge
        )
        ascent = problem.maximise(first, max_iter)
        if method == "emis":
            if has_flat_likelihood(gaps, districts):
                raise InputError(f"{unidentified(gaps)[0]} {NO_PEAK}")
            draws = emis(problem, ascent, m, rng)
        elif method == "bootstrap":
            draws = bootstrap(problem, ascent, m, max_iter, rng, n_jobs)
        else:
            chain = DataAugmentation(gaps, problem, ascent.model, region, rng)
            draws = run(chain, variables, m, max_iter)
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


_CANDIDATES_EACH, _EFFECTIVE_EACH = 100, 5
NO_PEAK = "EMis needs a posterior with a clear peak. Use method='augment' or 'bootstrap'."


def bootstrap(
    problem: ECME, ascent: Ascent, m: int, max_iter: int, rng: np.random.Generator, n_jobs: int
) -> Draws:
    refit, tasks = partial(_refit, problem, ascent.model, max_iter), [(s,) for s in rng.spawn(m)]
    with progress_bar(m, "Bootstrap") as bar:
        ascents = list(run_all(refit, tasks, n_jobs, bar))
    converged = all(each.converged for each in [ascent, *ascents])
    note = "Parameters were drawn by the Bayesian bootstrap."
    models = [each.model for each in ascents]
    return Draws("bootstrap", models, ascent.model, np.nan, note, converged, _unless(converged))


def _refit(problem: ECME, best: Model, max_iter: int, rng: np.random.Generator) -> Ascent:
    """Random weights, unlike resampling, never lose the few rows of a rare category."""
    n = len(problem.gaps.values)
    with single_threaded():
        return problem.maximise(best, max_iter, n * rng.dirichlet(np.ones(n)), tol=1e-4)


def _unless(converged: bool) -> list[str]:
    return [] if converged else ["ECME did not converge. Raise max_iter or ridge."]


def emis(problem: ECME, ascent: Ascent, m: int, rng: np.random.Generator) -> Draws:
    best, size = ascent.model, len(ascent.model.scatter)
    matrices = [problem.gaps.predictors] * size
    likelihood = Likelihood([IncompleteRows(problem.gaps)], matrices, problem.fixed_nu)
    posterior = Posterior(likelihood)
    mode = posterior.at(likelihood.pack(best.coefficients.T.ravel(), best.scatter, best.nu))
    if not mode.converged:
        raise InputError(NO_PEAK)
    try:
        points, weights = posterior.importance_sample(mode, _CANDIDATES_EACH * m, rng)
    except np.linalg.LinAlgError:
        raise InputError(NO_PEAK) from None
    if not weights.any():
        raise InputError(NO_PEAK)
    coefficients, scatter, nu = likelihood.unpack(points[weights > 0])
    log_weights = np.log(weights[weights > 0]) + problem.log_prior(scatter)
    if problem.fixed_nu is None:
        # The likelihood is flat for large nu, so the prior must not be: it is uniform in 1 / nu.
        log_weights += np.log((nu - 2) / nu**2)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    chosen, ess = rng.choice(len(weights), m, p=weights), float(1 / (weights @ weights))
    models = [Model(coefficients[i].reshape(size, -1).T, scatter[i], float(nu[i])) for i in chosen]
    warnings = _unless(ascent.converged)
    if ess < _EFFECTIVE_EACH * m:
        warnings.append(
            f"An effective sample of {ess:.0f} is too few for {m} imputations: use "
            "method='augment' or 'bootstrap'."
        )
    note = f"Parameters were drawn by EMis, with an effective sample size of {ess:.0f}."
    return Draws("emis", models, best, ess, note, ascent.converged, warnings)


class IncompleteRows(Block):
    """The likelihood of what was seen. Its slopes are those that EM's E-step implies."""

    def __init__(self, gaps: IncompleteData) -> None:
        self.rows, self._gaps = np.arange(len(gaps.values)), gaps

    def loglik(self, mean: Floats, scatter: Floats, nu: Floats) -> Floats:
        *_, distance, log_determinant = self._gaps.given(mean, scatter)
        return t_log_density(distance, log_determinant, self._gaps.sizes, nu[:, None]).sum(1)

    def terms(self, mean: Floats, scatter: Floats, nu: float) -> Terms:
        gaps, inverse = self._gaps, np.linalg.inv(scatter)
        given = gaps.given(mean, scatter)
        scaled = given.errors @ gaps.contrast.T @ inverse
        weighted = t_weights(given.distance, gaps.sizes, nu)[:, None] * scaled
        left = inverse @ gaps.total_left(given, np.ones(len(mean))) @ inverse
        return Terms(
            t_log_density(given.distance, given.log_determinant, gaps.sizes, nu),
            weighted,
            (weighted.T @ scaled + left - len(mean) * inverse) / 2,
            nu_score(given.distance, gaps.sizes, nu).sum(),
        )


_POINTS = 32
_BURN_IN, _LENGTH = 40, 120


def first_doubt(data: Completed, gaps: IncompleteData, free: Model) -> str | None:
    """``free`` was fitted without the constraint."""
    districts, absences = data.districts, data.absences

    def loglik(model: Model, below: np.ndarray) -> float:
        mean, scatter = _votes_alone(data, model)
        how = Integration(mean, scatter, _POINTS, generator(0))
        blocks = district_blocks(districts, absences.censored, below, how)
        nu = np.array([model.nu])
        parts = [b.loglik(mean[None, b.rows], scatter[None], nu)[0] for b in blocks if len(b.rows)]
        # As in fit, parties that never meet may not explain each other's absences.
        apart = UnrelatedPairs(absences.used, 1, districts.parties)
        return float(sum(parts) + apart.terms(mean, scatter, model.nu).loglik.sum())

    def cost() -> float:
        bound = _short_chain(data, gaps, free) if data.paper else data.model
        # With few districts, the posterior's centre can be further from the peak than the start.
        best = max(loglik(model, absences.below) for model in (bound, free))
        return loglik(free, absences.below & False) - best

    doubt = None
    if absences.below.any():
        doubt = too_strong(districts, absences, cost) or unlike_unused(
            districts, absences, *_votes_alone(data, data.model), data.model.nu
        )
    return doubt or mostly_unused(districts, absences)


def _short_chain(data: Completed, gaps: IncompleteData, free: Model) -> Model:
    """A fit with the constraint, which the paper's methods lack. It leaves out the patterns."""
    size, old = data.values.shape[-1], data.problem
    gaps = IncompleteData(gaps.values[:, : size + 1], gaps.predictors, gaps.parties)
    problem = ECME(gaps, old.variances[: size + 1], old.fixed_nu, old.ridge)
    start = Model(free.coefficients[:, :size], free.scatter[:size, :size], free.nu)
    region = Constraint(data.districts, data.absences.below, None)
    chain = DataAugmentation(gaps, problem, start, region, generator(0))
    return average(list(islice(chain, _BURN_IN, _LENGTH)))


def _votes_alone(data: Completed, model: Model) -> tuple[Floats, Floats]:
    """The log-ratios' centres and scatter, given the first imputation's other variables."""
    votes = slice(data.log_ratios.shape[-1])
    others = slice(votes.stop, data.values.shape[-1])
    mean, scatter = data.variables.predictors @ model.coefficients, model.scatter
    slopes = np.linalg.solve(scatter[others, others], scatter[others, votes])
    given = mean[:, votes] + (data.values[0, :, others] - mean[:, others]) @ slopes
    return given, scatter[votes, votes] - scatter[votes, others] @ slopes
