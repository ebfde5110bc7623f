"""Fitting one mixture."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from votelab._core.arrays import Seed, generator
from votelab._core.errors import (
    InputError,
    check_choice,
    check_positive,
    check_switch,
    check_whole,
)
from votelab._core.notes import Notes
from votelab._core.parallel import progress_bar
from votelab.ballots._data import Ballots
from votelab.ballots._likelihood import LOG_FLOOR, Ascent, Likelihood, Parameters, log_normalise
from votelab.ballots._mixture import Mixture
from votelab.ballots._optimise import climb, em_mm, random_start, search, search_sample, warmed_up
from votelab.ballots._results import MODELS, MixtureFit
from votelab.ballots._specification import Problem

_METHODS = {"fast": climb, "em": em_mm}
_DEFAULT_TOL = {"fast": 1e-4, "em": 1e-2}
# A rough climb ends within about a unit of its maximum, and a fine one can rank close maxima.
_ROUGH_TOL, _FINE_TOL = 0.05, 5e-3


@dataclass(frozen=True)
class Plan:
    """A checked request for a fit. ``None`` takes the default."""

    blocs: int
    model: str
    noise: bool
    method: str = "fast"
    starts: int | None = None
    moves: int | None = None
    tol: float | None = None
    max_iter: int = 10_000

    def __post_init__(self) -> None:
        check_whole("blocs", self.blocs, 1)
        check_choice("model", self.model, MODELS)
        check_choice("method", self.method, _METHODS)
        check_whole("starts", 1 if self.starts is None else self.starts, 1)
        check_whole("moves", self.moves or 0, 0)
        check_whole("max_iter", self.max_iter, 1)
        check_positive("tol", 1 if self.tol is None else self.tol)
        check_switch("noise", self.noise)
        if self.noise and self.blocs == 1:
            raise InputError("blocs includes the noise bloc. For one bloc plus noise, use blocs=2.")

    def check_enough(self, distinct: int) -> None:
        if self.blocs - self.noise > distinct:
            raise InputError(
                f"{distinct} distinct ballots cannot support {self.blocs} blocs. Ask for fewer."
            )

    def run(
        self,
        likelihood: Likelihood,
        rng: np.random.Generator,
        start: Parameters | None = None,
        n_jobs: int = 1,
        label: str | None = None,
    ) -> tuple[Ascent, list[tuple[str, float]]]:
        fast = self.method == "fast"
        # Only one Plackett-Luce bloc is sure to have a single maximum.
        searching = fast and start is None and (self.blocs > 1 or self.model == "benter")
        n_starts = self.starts or (max(3 * self.blocs, 6) if searching else 1)
        moves = (4 * self.blocs if searching else 0) if self.moves is None else self.moves
        moves *= self.blocs > 1
        points = [] if start is None else [start]
        while len(points) < n_starts:
            points.append(random_start(likelihood.voters, self.blocs, bool(self.noise), rng))
            if self.blocs == 1 and self.model == "benter" and len(points) > 1:
                points[-1].dampening[1:] = rng.uniform(size=len(points[-1].dampening) - 1) ** 2
        tol = self.tol or _DEFAULT_TOL[self.method]
        optimiser = partial(
            _METHODS[self.method], benter=self.model == "benter", tol=tol, max_iter=self.max_iter
        )
        with progress_bar(n_starts + moves, label) as bar:
            if not fast:
                best, ends = search(likelihood, optimiser, None, points, moves, rng, n_jobs, bar)
                return _confirmed(best, likelihood, self.model == "benter", tol), ends
            sample = search_sample(likelihood, rng)
            rough = partial(optimiser, tol=max(tol, _ROUGH_TOL))
            if start is None:
                rough = partial(warmed_up, climb=rough)
            fine = partial(optimiser, tol=max(tol, _FINE_TOL)) if sample is likelihood else None
            best, ends = search(sample, rough, fine, points, moves, rng, n_jobs, bar)
            if sample is not likelihood:
                one_voter = -np.log(sample.voters.counts.sum())
                return optimiser(likelihood, _revived(best.params, one_voter)), ends
            return best.then(optimiser(likelihood, best.params)) if best.converged else best, ends


def _confirmed(ascent: Ascent, likelihood: Likelihood, benter: bool, tol: float) -> Ascent:
    """Aitken's rule can take a shelf for the top, so see what a short, fast climb would add."""
    if not ascent.converged:
        return ascent
    further = climb(likelihood, ascent.params, benter, _FINE_TOL, max_iter=100)
    # Half a unit of log-likelihood is worth one standard error.
    return replace(ascent, converged=further.loglik - ascent.loglik < max(0.5, 10 * tol))


def _revived(params: Parameters, log_minimum: float) -> Parameters:
    """Raise vanishing shares to a level from which a climb can move them."""
    return replace(
        params,
        log_weights=log_normalise(np.maximum(params.log_weights, log_minimum)),
        log_support=log_normalise(np.maximum(params.log_support, log_minimum)),
    )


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
        "fast" climbs by scaled L-BFGS-B and searches for the best optimum. "em" is the paper's
        EM/MM algorithm with Aitken stopping, from one start unless told otherwise.
    start
        Climb from these values. There is then no search, unless ``starts`` or ``moves`` asks
        for one. Exact zeros are first raised to 0.001, since no climb could leave them.
    starts
        Starting points, counting ``start``. By default ``3 * blocs``, and at least 6; but one
        Plackett-Luce bloc has a single maximum, and gets one.
    moves
        Attempts to improve on the best start by deleting one bloc and splitting another. By
        default ``4 * blocs``; one bloc gets none. For a fit behind a slider, try
        ``starts=1, moves=0``.
    tol
        For "fast", the largest slope left, per rough standard error (default 1e-4). For "em",
        the distance to Aitken's estimate of the final log-likelihood (default 0.01).
    max_iter
        Iterations allowed to each climb.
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
    plan = Plan(blocs, model, noise, method, starts, moves, tol, max_iter)
    problem = Problem(ballots, formula, subsets, cov_type)
    plan.check_enough(problem.n_distinct)
    if problem.voters.covariates.size and blocs == 1:
        raise InputError("A formula says who is in each bloc, so blocs must be at least 2.")
    first = None if start is None else _starting_values(start, problem, plan)
    ascent, ends = plan.run(Likelihood(problem.voters), generator(seed), first, n_jobs, "Climbs")
    result = MixtureFit(problem, model, method, ascent, ends)
    result._warn_unless_converged()
    for note in result._doubts():
        Notes().warn(note)
    return result


def _starting_values(start: Mixture | MixtureFit, problem: Problem, plan: Plan) -> Parameters:
    mixture = start.mixture if isinstance(start, MixtureFit) else start
    if not isinstance(mixture, Mixture):
        raise InputError(f"start must be a Mixture or a fit; got {type(start).__name__}.")
    params = mixture._ordered_as(problem.ballots)
    if params.n_blocs != plan.blocs:
        raise InputError(f"start has {params.n_blocs} blocs. Pass blocs={params.n_blocs}.")
    if plan.noise and np.ptp(params.log_support[:, -1]) > 1e-9:
        raise InputError("With noise=True, the last bloc of start must have equal support for all.")
    if plan.model != "benter" and (params.dampening != 1).any():
        raise InputError("start is dampened, which Plackett-Luce is not. Leave its dampening out.")
    weights, support = (
        log_normalise(np.where(values <= LOG_FLOOR + 1e-9, np.log(1e-3), values))
        for values in (params.log_weights, params.log_support)
    )
    slopes = np.zeros((problem.voters.covariates.shape[1], plan.blocs))
    earlier = start.coefficients if isinstance(start, MixtureFit) else None
    if problem.covariates and earlier is not None and [*earlier.index] == problem.covariates.names:
        values = np.linalg.solve(problem.covariates.basis, earlier.to_numpy())
        weights, slopes = log_normalise(values[0]), values[1:]
    return Parameters(weights, support, params.dampening, bool(plan.noise), slopes)
