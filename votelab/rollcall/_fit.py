"""Fitting the crossed random-effects model."""

from collections.abc import Mapping, Sequence

from votelab._core.arrays import Seed, generator
from votelab._core.errors import InputError, check_choice, check_whole
from votelab._core.notes import Notes
from votelab._core.parallel import progress_bar, single_threaded
from votelab._io.files import TableSource
from votelab._io.sheet import Sheet
from votelab.rollcall._chains import Schedule
from votelab.rollcall._defections import Defections
from votelab.rollcall._laplace import Laplace
from votelab.rollcall._laplace_fit import LaplaceFit
from votelab.rollcall._links import LINKS
from votelab.rollcall._observations import Observations
from votelab.rollcall._pooled import pooled
from votelab.rollcall._prior import Prior
from votelab.rollcall._sampled_fit import SampledFit
from votelab.rollcall._sampling import sample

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
