"""One draw of the imputation model's parameters for each imputation."""

from functools import partial
from typing import NamedTuple

import numpy as np

from votelab._core.errors import InputError
from votelab._core.parallel import progress_bar, run_all, single_threaded
from votelab.multiparty._imputation.ecme import Ascent, Model, Problem
from votelab.multiparty._model.likelihood import Likelihood
from votelab.multiparty._model.posterior import Posterior

METHODS = ("auto", "emis", "bootstrap")
_MOST_PARAMETERS = 80
_CANDIDATES_EACH, _EFFECTIVE_EACH = 100, 5


class Draws(NamedTuple):
    models: list[Model]
    method: str
    ess: float
    note: str
    converged: bool = True
    collapsed: bool = False  # EMis was kept although its effective sample is too small


def draw_models(
    problem: Problem,
    best: Model,
    m: int,
    method: str,
    max_iter: int,
    rng: np.random.Generator,
    n_jobs: int,
) -> Draws:
    size = len(best.scatter)
    count = best.coefficients.size + size * (size + 1) // 2 + (problem.fixed_nu is None)
    ess, why = np.nan, ""
    if method == "auto" and (count > _MOST_PARAMETERS or problem.ridge):
        why = f" Importance weights would collapse with {count} parameters and these data."
    elif method != "bootstrap":
        models, ess = _emis(problem, best, m, rng)
        note = f"Parameters were drawn by EMis, with an effective sample size of {ess:.0f}."
        enough = ess >= _EFFECTIVE_EACH * m
        if models and (enough or method == "emis"):
            return Draws(models, "emis", ess, note, collapsed=not enough)
        if method == "emis":
            raise InputError("EMis needs a posterior with a clear peak. Use method='bootstrap'.")
        why = f" The importance weights collapsed, to an effective sample size of {ess:.0f}."
    tasks = [(stream,) for stream in rng.spawn(m)]
    with progress_bar(m, "Bootstrap") as bar:
        ascents = list(run_all(partial(_bootstrap, problem, best, max_iter), tasks, n_jobs, bar))
    note = f"Parameters were drawn by the Bayesian bootstrap.{why}"
    return Draws(
        [a.model for a in ascents], "bootstrap", ess, note, all(a.converged for a in ascents)
    )


def _bootstrap(problem: Problem, best: Model, max_iter: int, rng: np.random.Generator) -> Ascent:
    """Random weights, unlike resampling, never lose the few rows of a rare category."""
    n = len(problem.values)
    with single_threaded():
        return problem.climb(best, max_iter, n * rng.dirichlet(np.ones(n)), tol=1e-4)


def _emis(
    problem: Problem, best: Model, m: int, rng: np.random.Generator
) -> tuple[list[Model], float]:
    size = len(best.scatter)
    likelihood = Likelihood(problem.blocks, [problem.predictors] * size, problem.fixed_nu)
    posterior = Posterior(likelihood)
    mode = posterior.at(likelihood.pack(best.coefficients.T.ravel(), best.scatter, best.nu))
    if not mode.converged:
        return [], 0.0
    try:
        points, weights = posterior.importance_sample(mode, _CANDIDATES_EACH * m, rng)
    except np.linalg.LinAlgError:
        return [], 0.0
    if not weights.any():
        return [], 0.0
    coefficients, scatter, nu = likelihood.unpack(points[weights > 0])
    log_weights = np.log(weights[weights > 0]) + problem.log_prior(scatter)
    if problem.fixed_nu is None:
        # The likelihood is flat for large nu, so the prior must not be: it is uniform in 1 / nu.
        log_weights += np.log((nu - 2) / nu**2)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    chosen = rng.choice(len(weights), m, p=weights)
    models = [Model(coefficients[i].reshape(size, -1).T, scatter[i], float(nu[i])) for i in chosen]
    return models, float(1 / (weights @ weights))
