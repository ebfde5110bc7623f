"""Fitting the crossed random-effects model."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from votelab._core.arrays import Seed, generator
from votelab._core.errors import InputError, check_choice, check_positive, check_type, check_whole
from votelab._core.notes import Notes
from votelab._core.parallel import progress_bar, single_threaded
from votelab._io.files import TableSource
from votelab._io.sheet import Sheet
from votelab.rollcall._data import Observations
from votelab.rollcall._defections import Defections
from votelab.rollcall._gibbs import Gibbs, State
from votelab.rollcall._laplace import Laplace
from votelab.rollcall._likelihood import LINKS, Prior, pooled
from votelab.rollcall._results import VARIANCES, LaplaceFit, SampledFit
from votelab.rollcall._sampling import Schedule, hamiltonian, run_chains

_SCHEDULES = {"mcmc": (500, 100, 1), "gibbs": (1000, 1000, 10)}


def fit(
    data: TableSource | Defections,
    formula: str = "defect ~ 1",
    member: str = "member",
    vote: str | Sequence[str] = "vote",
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
        lme4's ``+ (1 | member) + (1 | vote)`` may be added, and changes nothing. Any other random
        term is refused.
    member, vote
        The columns that identify them. A vote may take a list of columns.
    method
        "mcmc" samples the posterior by Hamiltonian moves. "gibbs" is the appendix's sampler for the
        same posterior. "laplace" is approximate maximum likelihood, and far faster. It warns
        when its approximation is poor, as it is with rare events and few rows a member.
    seed
        For the chains, or for the draws behind a Laplace fit's simulated intervals.
    link
        "probit", or for Laplace's method also "logit".
    prior
        A :class:`Prior`, for the samplers. By default, the appendix's. A fit warns when the prior
        outweighs the data for a coefficient.
    chains, draws, burn, thin
        Each chain discards ``burn`` iterations, then keeps one in ``thin`` until it has ``draws``.
        The defaults are 100, 1 and 500 for "mcmc", and 1,000, 10 and 1,000 for "gibbs". The
        appendix ran one chain, with 10,000, 50 and 1,000.
    start
        Starting values, by the names in a fit's ``draws``. By default "mcmc" starts from scattered
        draws of Laplace's approximation, and "gibbs" from scattered values near zero.
    keep_latent
        Store the latent variable of every row in every draw.
    max_iter
        The most steps of the optimiser, for Laplace's method.
    n_jobs
        Workers for the chains. The result does not depend on it.
    encoding
        A text file's encoding, if it is neither UTF-8 nor marked.

    Returns
    -------
    SampledFit or LaplaceFit
        The second for "laplace". Coefficients are on the scale of the link. The fit's
        :meth:`~RollcallFit.predict` and :meth:`~RollcallFit.effect` turn them into chances.

    Examples
    --------
    The Senate's first 80 roll calls of 2005, by the quickest method:

    >>> from votelab import datasets, rollcall
    >>> senate = datasets.senate_109().iloc[:, :83].query("party != 'Indep'")
    >>> votes = rollcall.defections(
    ...     senate, group="party", keep="state", yes=1, no=6, absent=[0, 7, 9]
    ... )
    >>> fit = rollcall.fit(votes, "defect ~ group", method="laplace")
    >>> fit.params.round(1).to_dict()
    {'Intercept': -1.9, 'group[T.R]': -0.1}
    >>> fit.variances.round(1).to_dict()
    {'member': 0.3, 'vote': 0.4}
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
        for factor, names in data._sources.items():
            if names and names != observations.columns[factor] == [factor]:
                observations.namings[factor].insert(0, names)
    result: SampledFit | LaplaceFit
    if method == "laplace":
        if keep_latent or any(x is not None for x in (prior, draws, burn, thin, start)):
            raise InputError(
                "prior, draws, burn, thin, start and keep_latent are for the samplers."
            )
        with single_threaded(), progress_bar(None, "Laplace") as bar:
            beta, _ = pooled(observations, link, refuse_separation=True)
            peak = Laplace(observations.data, link).maximise(beta, max_iter, bar.update)
        result = LaplaceFit(observations, link, peak, rng)
    else:
        pairs = zip((draws, burn, thin), _SCHEDULES[method], strict=True)
        draws, burn, thin = (default if given is None else given for given, default in pairs)
        schedule = Schedule(chains, draws, burn, thin, keep_latent)
        result = sample(observations, method, prior or Prior(), schedule, start, rng, n_jobs)
        for note in result._prior_notes:
            Notes().warn(note)
    result._warn_unless_converged()
    return result


def sample(
    observations: Observations,
    method: str,
    prior: Prior,
    schedule: Schedule,
    start: Mapping[str, float] | None,
    rng: np.random.Generator,
    n_jobs: int,
) -> SampledFit:
    data, names, basis = observations.data, observations.names, observations.basis
    check_type(prior, Prior, "a rollcall.Prior")
    schedule.check(data)
    start = _read_start(start, names)
    arrays = prior._arrays(names, data)
    vague = np.linalg.eigvalsh(arrays.precision).min() < 0.0099
    mean = np.linalg.solve(basis, arrays.mean).astype(float)
    arrays = arrays._replace(mean=mean, precision=basis.T @ arrays.precision @ basis)
    with single_threaded():
        beta, separating = pooled(observations, "probit", refuse_separation=vague)
        if method == "gibbs":
            sampler = Gibbs(data, arrays)
            states = [_near_zero(sampler, rng) for _ in range(schedule.chains)]
        else:
            sampler = guided = hamiltonian(data, arrays, beta)
            scattered = rng.normal(0, 1.5, (schedule.chains, data.size + 2))
            places = map(guided.coordinates.place, scattered)
            states = [State(place.theta, np.exp(2 * place.omega)) for place in places]
    for state in states if start else ():
        drawn = zip(names, observations.named(state.theta[: data.p]), strict=True)
        state.theta[: data.p] = np.linalg.solve(basis, [start.get(n, b) for n, b in drawn])
        current = zip(data.factors, state.variances, strict=True)
        state.variances = np.array([start.get(f"variance[{f}]", value) for f, value in current])
    chains = run_chains(sampler, states, schedule, rng, n_jobs)
    return SampledFit(observations, method, prior, schedule, chains, separating)


def _near_zero(sampler: Gibbs, rng: np.random.Generator) -> State:
    """Coefficients that give the predictor a spread of about a half, whatever their units."""
    data = sampler.data
    sizes = np.sqrt(np.diag(sampler.counts.xx) / data.n_rows * data.p)
    theta = np.append(rng.normal(0, 0.5 / sizes), np.zeros(data.size - data.p))
    return State(theta, np.exp(rng.normal(size=2)))


def _read_start(given: Mapping[str, float] | None, names: list[str]) -> dict[str, float]:
    try:
        start = dict({} if given is None else given)
    except (TypeError, ValueError):
        raise InputError(f"start must be a dict from names to values; got {given!r}.") from None
    if unknown := [name for name in start if name not in names + VARIANCES]:
        raise InputError(f"start names {unknown}, but the parameters are {names + VARIANCES}.")
    for name, value in start.items():
        if name in VARIANCES:
            check_positive(f"The start of {name}", value)
        elif not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"The start of {name} must be a finite number; got {value!r}.")
    return start
