"""Full-information maximum likelihood."""

from collections.abc import Sequence

import numpy as np

from votelab._core.arrays import Floats, Seed, generator
from votelab._core.errors import InputError, check_type, check_whole
from votelab._core.linear import dependent_columns, solver
from votelab._core.parallel import progress_bar, single_threaded
from votelab._tables.files import TableSource
from votelab._tables.sheet import Sheet
from votelab.multiparty._full.censored import Censored
from votelab.multiparty._full.prior import Prior
from votelab.multiparty._full.result import MultipartyFit, parameter_names
from votelab.multiparty._model.blocks import Block, Observed
from votelab.multiparty._model.districts import AMONG_FULL, Districts, Parties
from votelab.multiparty._model.equations import Equations, Formulas
from votelab.multiparty._model.likelihood import Likelihood, means
from votelab.multiparty._model.posterior import Posterior
from votelab.multiparty._model.student import check_nu

_REPLICATES = 8


def fit(
    data: TableSource,
    parties: Sequence[str],
    formula: Formulas = "~ 1",
    *,
    reference: str | None = None,
    others: Sequence[str] = (),
    nu: float | None = None,
    prior: Prior | None = None,
    points: int = 256,
    seed: Seed = 0,
    max_iter: int = 100,
    encoding: str | None = None,
) -> MultipartyFit:
    """Fit the additive logistic t to district results, allowing for parties that did not stand.

    A district with an absent party contributes the probability that every absent party would have
    polled less than every present one. Its votes are not otherwise used.

    Parameters
    ----------
    data
        A :ref:`table <tables>` with one row a district.
    parties
        Columns of counts, percentages or shares. Zero or empty means that the party did not stand.
        Each row is divided by its total over these columns.
    formula
        The covariates, such as ``"~ x1 + C(region)"``. Or a dict with a formula for each party but
        the reference; only then does the choice of reference change the model.
    reference
        The party in the denominator of the log-ratios. By default, the last.
    others
        Columns of parties left out of the analysis, so that the summary can report their vote.
    nu
        Fix the degrees of freedom; ``numpy.inf`` gives the normal. By default they are estimated,
        between 2.01 and 1,000.
    prior
        See :func:`empirical_prior`.
    points, seed
        With four or more parties, probabilities are simulated on this many quasi-random points, a
        power of two. Raise it if ``simulation_error`` is not well below 1.
    max_iter
    encoding
        A text file's encoding, if it is neither UTF-8 nor marked.

    References
    ----------
    Katz and King (1999). The book's errata list where this differs from the printed equations.
    """
    check_whole("max_iter", max_iter, 1)
    check_whole("points", points, 2)
    if points & (points - 1):
        raise InputError(f"points must be a power of two, such as 256 or 1024; got {points}.")
    if nu is not None:
        check_nu(nu)
    districts = Districts(Sheet.of(data, encoding), Parties.of(parties, reference), others)
    equations = Equations(formula, districts.parties, districts.sheet)
    districts.check_enough(max(x.shape[1] for x in equations.matrices) + len(parties))
    names = parameter_names(equations, nu is None, unbounded=True)
    prior = Prior({}, {}) if prior is None else prior
    check_type(prior, Prior, "a multiparty.Prior")
    prior_mean, precision = prior._vectors(names)
    for design in equations.designs.values() if not precision[: len(equations.names)].all() else ():
        design.check_rank()
        design.check_rank(districts.full, AMONG_FULL)

    rng, partial = generator(seed), np.flatnonzero(~districts.full)
    coefficients, scatter = least_squares(districts, equations)
    guess = means(equations.matrices, coefficients)[partial], scatter

    def censored() -> Censored:
        return Censored(partial, districts.stood[partial], districts.parties, guess, points, rng)

    observed = Observed(
        np.flatnonzero(districts.full), np.arange(len(scatter)), districts.log_ratios
    )
    blocks: list[Block] = [observed, censored()] if len(partial) else [observed]
    likelihood = Likelihood(blocks, equations.matrices, nu)
    posterior, error = Posterior(likelihood, prior_mean, precision, equations.named), 0.0
    with single_threaded(), progress_bar(None, "Newton steps") as bar:
        mode = posterior.maximise(
            likelihood.pack(coefficients, 0.75 * scatter, 8), max_iter, bar.update
        )
        if len(partial) and len(scatter) > 2:
            again = (Likelihood([censored()], equations.matrices, nu) for _ in range(_REPLICATES))
            error = float(np.std([each.values(mode.point[None]) for each in again], ddof=1))
    result = MultipartyFit(districts, equations, posterior, mode, error)
    result._warn_unless_converged()
    return result


def least_squares(districts: Districts, equations: Equations) -> tuple[Floats, Floats]:
    full, y = districts.full, districts.log_ratios[districts.full]
    pairs = zip(equations.matrices, y.T, strict=True)
    coefficients = np.concatenate([solver(x[full]) @ column for x, column in pairs])
    residuals = y - means(equations.matrices, coefficients)[full]
    exact = dependent_columns(residuals * (residuals.std(axis=0) > 1e-8))
    if exact:
        raise InputError(
            f"The vote of {districts.parties.equations[exact[0]]!r} is fixed exactly by the "
            "covariates and the other parties. Is a column repeated, or a vote in the formula?"
        )
    return coefficients, residuals.T @ residuals / len(y)
