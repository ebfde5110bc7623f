"""Full-information maximum likelihood."""

from collections.abc import Sequence

from votelab._core.arrays import Seed, generator
from votelab._core.errors import InputError, check_type, check_whole
from votelab._core.parallel import progress_bar, single_threaded
from votelab._io.files import TableSource
from votelab._io.sheet import Sheet
from votelab.multiparty._full.apart import Apart
from votelab.multiparty._full.orthants import Integration
from votelab.multiparty._full.prior import Prior
from votelab.multiparty._full.problem import Problem
from votelab.multiparty._full.result import MultipartyFit, parameter_names
from votelab.multiparty._model import doubts, start
from votelab.multiparty._model.absence import Absence, Absences
from votelab.multiparty._model.districts import Districts, Parties
from votelab.multiparty._model.equations import Equations, Formulas
from votelab.multiparty._model.likelihood import means
from votelab.multiparty._model.student import check_nu


def fit(
    data: TableSource,
    parties: Sequence[str],
    formula: Formulas = "~ 1",
    *,
    absence: Absence = "last",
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
    absence
        What it means that a party did not stand: one word for all, or a dict by party, in which
        any party not named is "last".

        - "last", the paper's: it would have polled less than every party that stood. The
          district's votes are unused, whoever else is absent.
        - "weak": it would have polled less, and those who stood keep their ratios.
        - "ignorable": absence says nothing about its strength, as with a regional party, and
          those who stood keep their ratios.

        The fit warns if the data plainly deny that absent parties come last, or if the votes of
        more than five districts in six are unused.
    reference
        The party in the denominator of the log-ratios. By default, the last.
    others
        Columns of parties left out of the analysis, so that the summary can report their vote.
    nu
        Fix the degrees of freedom; ``numpy.inf`` gives the normal. By default they are estimated,
        between 2.01 and 1,000.
    prior
        A :class:`Prior`, such as that of :func:`empirical_prior`. By default there is none.
    points, seed
        Probabilities in three or more dimensions are simulated on this many quasi-random points, a
        power of two. Raise it if ``simulation_error`` is not well below 1.
    max_iter
        The most steps of Newton's method.
    encoding
        A text file's encoding, if it is neither UTF-8 nor marked.

    Returns
    -------
    MultipartyFit
        The estimates, on the scale of the log-ratios. Its methods turn them into expected votes,
        effects and seats.

    Examples
    --------
    >>> from votelab import datasets, multiparty
    >>> seats = datasets.britain(2017).query("con > 0 and lab > 0 and lib > 0")
    >>> parties = ["con", "lab", "lib", "nat"]
    >>> fit = multiparty.fit(seats, parties, absence={"nat": "ignorable"})
    >>> fit.expected(as_contested=True).mean().round(2).to_dict()
    {'con': 0.45, 'lab': 0.44, 'lib': 0.07, 'nat': 0.04}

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
    absences = Absences(absence, districts)
    try:
        equations = Equations(formula, districts.parties, districts.sheet)
    except InputError:
        start.check_gaps(districts, formula)  # it may have better advice
        raise
    width = max(x.shape[1] for x in equations.matrices)
    start.check_enough(districts, absences, width, len(parties))
    prior = Prior({}, {}) if prior is None else prior
    check_type(prior, Prior, "a multiparty.Prior")
    normal = prior._vectors(parameter_names(equations, nu is None, unbounded=True))
    has_prior = bool(normal[1][: len(equations.names)].all())  # on every coefficient
    if not has_prior:
        start.check_rank(districts, absences, equations)
    coefficients, errors = start.least_squares(
        districts, absences.used, equations.matrices, has_prior
    )
    scatter = start.scatter(errors, absences.used, districts.parties)
    how = Integration(means(equations.matrices, coefficients), scatter, points, generator(seed))
    apart = Apart(absences.used, width + len(parties), districts.parties)

    with single_threaded(), progress_bar(None, "Newton steps") as bar:
        problem = Problem(
            districts, absences, equations, nu, normal, apart, how, max_iter, bar.update
        )
        likelihood = problem.likelihood()
        posterior = problem.posterior(likelihood)
        first = likelihood.pack(coefficients, 0.75 * scatter, 8)
        mode = problem.maximise(posterior, first)
        loglik = float(likelihood.value_and_gradient(mode.point)[0])
        error = problem.simulation_error(mode.point, loglik) if likelihood.simulated else 0.0
        doubt = None
        if absences.below.any() and mode.converged:
            coefficients, scatter, df = likelihood.unpack(mode.point)
            fitted = means(equations.matrices, coefficients), scatter, float(df)
            doubt = doubts.too_strong(
                districts, absences, lambda: problem.best_without_regions(first) - loglik
            )
            doubt = doubt or doubts.unlike_unused(districts, absences, *fitted)
    if doubt := doubt or doubts.mostly_unused(districts, absences):
        districts.sheet.notes.warn(doubt)
    result = MultipartyFit(
        districts, absences, equations, posterior, mode, loglik, error, apart.notes()
    )
    result._warn_unless_converged()
    return result
