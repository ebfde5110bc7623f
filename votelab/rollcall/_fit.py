"""Fitting the crossed random-effects model."""

from collections.abc import Mapping
from numbers import Real

import numpy as np

from votelab._core.arrays import Seed, generator
from votelab._core.errors import InputError, check_choice, check_positive, check_type, check_whole
from votelab._core.parallel import progress_bar, single_threaded
from votelab._tables.files import TableSource
from votelab._tables.sheet import Sheet
from votelab.rollcall._chains import Schedule, run_chains
from votelab.rollcall._defections import Defections
from votelab.rollcall._gibbs import Gibbs, State
from votelab.rollcall._hamiltonian import Hamiltonian
from votelab.rollcall._laplace import Laplace
from votelab.rollcall._laplace_fit import LaplaceFit
from votelab.rollcall._links import LINKS
from votelab.rollcall._observations import Observations
from votelab.rollcall._prior import Prior
from votelab.rollcall._result import VARIANCES
from votelab.rollcall._sampled_fit import SampledFit

_SCHEDULES = {"mcmc": (500, 100, 1), "gibbs": (1000, 1000, 10)}


def fit(
    data: TableSource | Defections,
    formula: str = "defect ~ 1",
    member: str = "member",
    vote: str = "vote",
    method: str = "mcmc",
    seed: Seed = 0,
    *,
    link: str = "probit",
    prior: Prior | None = None,
    chains: int = 4,
    draws: int | None = None,
    burn: int | None = None,
    thin: int | None = None,
    start: Mapping[str, float] | None = None,
    keep_latent: bool = False,
    max_iter: int = 200,
    n_jobs: int = 1,
    encoding: str | None = None,
) -> SampledFit | LaplaceFit:
    """Fit a binary regression with a random intercept for each member and each vote.

    Parameters
    ----------
    data
        The result of :func:`defections`, or a :ref:`table <tables>` with one row for each
        member and vote.
    formula
        A column of zeros and ones, and its covariates, such as ``"defect ~ age + C(group)"``.
    member, vote
        The columns that identify them.
    method
        "mcmc" samples the posterior by Hamiltonian moves. "gibbs" is the appendix's sampler for the
        same posterior. "laplace" is approximate maximum likelihood, and far faster.
    seed
    link
        "probit", or for Laplace's method also "logit".
    prior
        For the samplers. By default, the appendix's.
    chains, draws, burn, thin
        Each chain discards ``burn`` iterations, then keeps one in ``thin`` until it has ``draws``.
        The defaults are 100, 1 and 500 for "mcmc", and 1,000, 10 and 1,000 for "gibbs". The
        appendix ran one chain, with 10,000, 50 and 1,000.
    start
        Starting values, by the names in ``draws``. By default "mcmc" starts from scattered draws
        of Laplace's approximation, and "gibbs" from scattered values near zero.
    keep_latent
        Store the latent variable of every row in every draw.
    max_iter
        For Laplace's method.
    n_jobs
        Workers for the chains. The result does not depend on it.
    encoding
        A text file's encoding, if it is neither UTF-8 nor marked.
    """
    check_choice("method", method, (*_SCHEDULES, "laplace"))
    check_choice("link", link, LINKS)
    check_whole("max_iter", max_iter, 1)
    if link != "probit" and method != "laplace":
        raise InputError("The samplers are for the probit. For a logit, use method='laplace'.")
    sheet = Sheet(data.table) if isinstance(data, Defections) else Sheet.of(data, encoding)
    observations, rng = Observations(sheet, formula, member, vote), generator(seed)
    if isinstance(data, Defections):
        observations.notes += [f"In making that table: {' '.join(data.notes)}"]
    result: SampledFit | LaplaceFit
    if method == "laplace":
        if keep_latent or any(x is not None for x in (prior, draws, burn, thin, start)):
            raise InputError(
                "prior, draws, burn, thin, start and keep_latent are for the samplers."
            )
        with single_threaded(), progress_bar(None, "Laplace") as bar:
            beta = observations.pooled(link, refuse_separation=True)
            peak = Laplace(observations.data, link).maximise(beta, max_iter, bar.update)
        result = LaplaceFit(observations, link, peak, rng)
    else:
        pairs = zip((draws, burn, thin), _SCHEDULES[method], strict=True)
        draws, burn, thin = (default if given is None else given for given, default in pairs)
        schedule = Schedule(chains, draws, burn, thin, keep_latent)
        result = sample(
            observations,
            method,
            prior or Prior(),
            schedule,
            dict({} if start is None else start),
            rng,
            n_jobs,
        )
    result._warn_unless_converged()
    return result


def sample(
    observations: Observations,
    method: str,
    prior: Prior,
    schedule: Schedule,
    start: Mapping[str, float],
    rng: np.random.Generator,
    n_jobs: int,
) -> SampledFit:
    data, names = observations.data, observations.names
    check_type(prior, Prior, "a rollcall.Prior")
    schedule.check(data)
    if unknown := [name for name in start if name not in names + VARIANCES]:
        raise InputError(f"start names {unknown}, but the parameters are {names + VARIANCES}.")
    for name, value in start.items():
        if name in VARIANCES:
            check_positive(f"The start of {name}", value)
        elif not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"The start of {name} must be a finite number; got {value!r}.")
    arrays = prior._arrays(names, data)
    vague, basis = np.linalg.eigvalsh(arrays.precision).min() < 0.0099, observations.basis
    mean = np.linalg.solve(basis, arrays.mean).astype(float)
    arrays = arrays._replace(mean=mean, precision=basis.T @ arrays.precision @ basis)
    with single_threaded():
        beta = observations.pooled("probit", vague)
        if method == "gibbs":
            sampler, states = Gibbs(data, arrays), []
            sizes = np.sqrt(np.diag(sampler._counts.xx) / len(data.sign) * data.p)
            for _ in range(schedule.chains):
                point = np.append(rng.normal(0, 0.5 / sizes), np.zeros(data.size - data.p))
                states.append(State(point, np.exp(rng.normal(size=2))))
        else:
            peak = Laplace(data, "probit", arrays).maximise(beta, 200, lambda: None)
            sampler = fast = Hamiltonian(data, arrays, peak)
            places = rng.normal(0, 1.5, (schedule.chains, data.size + 2))
            states = [State(p, np.exp(2 * s)) for p, s, _ in map(fast.coordinates.forward, places)]
    for state in states if start else ():
        drawn = zip(names, observations.named(state.point[: data.p]), strict=True)
        state.point[: data.p] = np.linalg.solve(basis, [start.get(n, b) for n, b in drawn])
        current = zip(data.factors, state.variances, strict=True)
        state.variances = np.array([start.get(f"variance[{f}]", value) for f, value in current])
    return SampledFit(
        observations, method, prior, schedule, run_chains(sampler, states, schedule, rng, n_jobs)
    )
