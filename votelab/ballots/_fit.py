"""Maximum likelihood for one mixture of blocs.

``fit`` checks its arguments and calls ``maximise``, which chooses starting points and searches from
them for the highest local maximum. The likelihood is in ``_likelihood``; EM/MM, L-BFGS-B and the
search are in ``_optimise``. The chapter "Mixtures: finding the voting blocs" derives them.
"""

from dataclasses import replace

import numpy as np

from votelab._core.arrays import Seed, generator
from votelab._core.errors import InputError, check_type
from votelab._core.parallel import single_threaded
from votelab.ballots._data import Ballots
from votelab.ballots._likelihood import LOG_FLOOR, Likelihood, Parameters, Voters, log_normalise
from votelab.ballots._mixture import Mixture
from votelab.ballots._optimise import OptimizeResult, Runs, em_mm, lbfgs, m_step, search
from votelab.ballots._results import MixtureFit
from votelab.ballots._specification import Options, Specification

# A rough run ends within about a unit of its maximum, and a fine one can rank close maxima.
_ROUGH_TOL, _FINE_TOL = 0.05, 5e-3
_CLOSE = 2.0  # a rough run that ends this near the best may yet pass it
_WARM_UP = 5  # MM steps, whose long strides halve the work from a poor start
_MAX_SEARCH_STEPS = 300_000  # with more choices than this on the ballots, a sample is searched


def fit(
    ballots: Ballots,
    blocs: int = 1,
    model: str = "benter",
    noise: bool = False,
    *,
    formula: str | None = None,
    subsets: bool = False,
    cov_type: str | None = None,
    seed: Seed = 0,
    method: str = "fast",
    start: Mixture | MixtureFit | None = None,
    starts: int | None = None,
    moves: int | None = None,
    tol: float | None = None,
    max_iter: int = 10_000,
    n_jobs: int = 1,
) -> MixtureFit:
    """Fit a mixture of Benter or Plackett-Luce blocs by maximum likelihood.

    Parameters
    ----------
    ballots
        The :class:`Ballots` to fit, as from :func:`read`.
    blocs
        The number of blocs, **including** the noise bloc if there is one.
    model : {"benter", "plackett-luce"}
        Benter's model estimates a dampening for each level of preference, shared by the blocs, so
        that later choices may be more random. Plackett-Luce fixes it at 1.
    noise
        Make the last bloc rank the candidates uniformly at random.
    formula
        Such as ``"~ age + satisfied"``, in the ballots' covariates. The blocs' weights are then a
        multinomial logit: a mixture of experts.
    subsets
        Each ranking covers all who took part, as in races, tastings and paired comparisons. By
        default the unranked stood too, and the voter liked them less than the ranked.
    cov_type : {"nonrobust", "robust"}, optional
        Standard errors from the empirical information, as in the paper, or from the sandwich,
        which is the default with survey weights. Both take the voters to be sampled
        independently: there are no strata or clusters.
    seed
        An integer or a NumPy generator, for the starts and moves. ``None`` gives new ones each
        time.
    method : {"fast", "em"}
        "fast" maximises by scaled L-BFGS-B and searches for the best optimum. "em" is the paper's
        EM/MM algorithm with Aitken stopping, from one start unless told otherwise.
    start
        Start from these values. There is then no search, unless ``starts`` or ``moves`` asks
        for one. Exact zeros are first raised to 0.001, since no optimiser could leave them.
    starts
        Starting points, counting ``start``. By default ``3 * blocs``, and at least 6; but one
        Plackett-Luce bloc has a single maximum, and gets one.
    moves
        Attempts to improve on the best start by deleting one bloc and splitting another. By
        default ``4 * blocs``; one bloc gets none. For a fit behind a slider, try
        ``starts=1, moves=0``.
    tol
        For "fast", the largest derivative left, per rough standard error (default 1e-4). For
        "em", the distance to Aitken's estimate of the final log-likelihood (default 0.01).
    max_iter
        Iterations allowed to each run of the optimiser.
    n_jobs
        Parallel workers, or -1 for all cores. The result does not depend on it.

    Returns
    -------
    MixtureFit
        The blocs' ``weights`` and ``support``, and the ``dampening``, with standard errors.

    References
    ----------
    Gormley, I. C. and Murphy, T. B. (2008). Exploring voting blocs within the Irish electorate:
    a mixture modeling approach. *Journal of the American Statistical Association*.

    Examples
    --------
    >>> from votelab import ballots, datasets
    >>> fit = ballots.fit(datasets.dublin_north(), blocs=1)
    >>> fit.support[1].nlargest(2).round(2).to_dict()
    {'Sargent': 0.19, 'Ryan': 0.15}
    >>> fit.dampening.head(4).round(2).tolist()
    [1.0, 0.93, 0.85, 0.64]
    """
    options = Options(blocs, model, noise, method, starts, moves, tol, max_iter)
    spec = Specification(ballots, [options], formula, subsets, cov_type)
    if spec.voters.covariates.size and blocs == 1:
        raise InputError("A formula says who is in each bloc, so blocs must be at least 2.")
    first = None if start is None else _given_start(start, spec, options)
    likelihood, rng = Likelihood(spec.voters), generator(seed)
    best, runs = maximise(likelihood, options, rng, first, n_jobs, "Starts and moves")
    result = MixtureFit(spec, method, best, runs)
    result._note_identification()
    return result._warn()


def maximise(
    likelihood: Likelihood,
    options: Options,
    rng: np.random.Generator,
    start: Parameters | None = None,
    n_jobs: int = 1,
    label: str | None = None,
) -> tuple[OptimizeResult, Runs]:
    """Return the highest maximum that is found, and where every run of the search ended."""
    max_iter = options.max_iter
    points, moves = _starts_and_moves(likelihood.voters, options, rng, start)

    if options.method == "em":
        tol = options.tol or 1e-2

        def by_em(params: Parameters, rival: float) -> OptimizeResult:
            return em_mm(likelihood, params, tol, max_iter)

        best, runs = search(by_em, points, moves, rng, n_jobs, label)
        return _confirm_convergence(best, likelihood, tol), runs

    tol, sample = options.tol or 1e-4, likelihood
    if sampled := likelihood.n_steps > _MAX_SEARCH_STEPS:
        voters = likelihood.voters
        size = int(voters.counts.sum() * _MAX_SEARCH_STEPS / likelihood.n_steps)
        sample = Likelihood(voters.recounted(rng.multivariate_hypergeometric(voters.counts, size)))

    def by_lbfgs(params: Parameters, rival: float) -> OptimizeResult:
        """Maximise roughly, and then more finely if this run might be the best."""
        with single_threaded():
            for _ in range(_WARM_UP if start is None else 0):
                params = m_step(params, sample.e_step(params), dampen=False)
        run = lbfgs(sample, params, max(tol, _ROUGH_TOL), max_iter)
        if not sampled and run.converged and run.loglik > rival - _CLOSE:
            return run.then(lbfgs(sample, run.params, max(tol, _FINE_TOL), max_iter))
        return run

    best, runs = search(by_lbfgs, points, moves, rng, n_jobs, label)
    if sampled:
        # A share that vanished in the sample is raised to one voter's, from where it can move.
        least, params = -np.log(size), best.params
        weights = log_normalise(np.maximum(params.log_weights, least))
        support = log_normalise(np.maximum(params.log_support, least))
        params = params.updated(weights, support, params.dampening, params.slopes)
        best = lbfgs(likelihood, params, tol, max_iter)
    elif best.converged:
        best = best.then(lbfgs(likelihood, best.params, tol, max_iter))
    return best, runs


def _confirm_convergence(em: OptimizeResult, likelihood: Likelihood, tol: float) -> OptimizeResult:
    """See what a short run of L-BFGS-B would add, since Aitken's rule can stop on a plateau."""
    if not em.converged:
        return em
    further = lbfgs(likelihood, em.params, _FINE_TOL, max_iter=100)
    # Half a unit of log-likelihood is worth one standard error.
    return replace(em, converged=further.loglik - em.loglik < max(0.5, 10 * tol))


def _starts_and_moves(
    voters: Voters, options: Options, rng: np.random.Generator, start: Parameters | None
) -> tuple[list[Parameters], int]:
    """Return the starting points, which are random but for ``start``, and the number of moves."""
    n, k, benter = voters.n_candidates, options.blocs, options.model == "benter"
    # Only one Plackett-Luce bloc is sure to have a single maximum.
    searching = options.method == "fast" and start is None and (k > 1 or benter)
    n_starts, moves = (max(3 * k, 6), 4 * k) if searching else (1, 0)
    points = [] if start is None else [start]
    while len(points) < (options.starts or n_starts):
        support, dampening = np.log(rng.dirichlet(np.full(n, 2.0), k).T), np.ones(n - 1)
        if options.noise:
            support[:, -1] = -np.log(n)
        if k == 1 and benter and points:  # one bloc's local maxima differ in their dampening
            dampening[1:] = rng.uniform(size=n - 2) ** 2
        weights, slopes = np.full(k, -np.log(k)), np.zeros((voters.covariates.shape[1], k))
        points.append(Parameters(weights, support, dampening, slopes, bool(options.noise), benter))
    if options.moves is not None:
        moves = options.moves
    return points, moves if k > 1 else 0


def _given_start(start: Mixture | MixtureFit, spec: Specification, options: Options) -> Parameters:
    """Return the user's starting values, checked against the model."""
    check_type(start, (Mixture, MixtureFit), "a Mixture or a fit as start")
    mixture = start.mixture if isinstance(start, MixtureFit) else start
    params, benter = mixture._ordered_as(spec.ballots), options.model == "benter"
    if params.n_blocs != options.blocs:
        raise InputError(f"start has {params.n_blocs} blocs. Pass blocs={params.n_blocs}.")
    if options.noise and np.ptp(params.log_support[:, -1]) > 1e-9:
        raise InputError("With noise=True, the last bloc of start must have equal support for all.")
    if not benter and (params.dampening != 1).any():
        raise InputError("start is dampened, which Plackett-Luce is not. Leave its dampening out.")
    weights, support = (
        log_normalise(np.where(values <= LOG_FLOOR + 1e-9, np.log(1e-3), values))
        for values in (params.log_weights, params.log_support)
    )
    slopes = np.zeros((spec.voters.covariates.shape[1], options.blocs))
    earlier = start.coefficients if isinstance(start, MixtureFit) else None
    if spec.covariates and earlier is not None and [*earlier.index] == spec.covariates.design.names:
        values = np.linalg.solve(spec.covariates.basis, earlier.to_numpy())
        weights, slopes = log_normalise(values[0]), values[1:]
    return Parameters(weights, support, params.dampening, slopes, bool(options.noise), benter)
