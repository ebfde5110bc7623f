"""Normal priors, and their empirical Bayes estimate from several elections."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats, Seed, generator
from votelab._core.errors import InputError, check_positive, check_type, check_whole
from votelab._core.parallel import progress_bar, single_threaded
from votelab._io.files import TableSource
from votelab._io.sheet import Sheet
from votelab.multiparty._absence import mostly_unused, too_strong, unlike_unused
from votelab.multiparty._data import Absence, Absences, Districts, Equations, Formulas, Parties
from votelab.multiparty._distribution import check_nu
from votelab.multiparty._likelihood import Likelihood, UnrelatedPairs, district_blocks, means
from votelab.multiparty._optimise import (
    Mode,
    Posterior,
    check_enough,
    check_gaps,
    check_rank,
    initial_scatter,
    least_squares,
)
from votelab.multiparty._orthants import Integration
from votelab.multiparty._results import MultipartyFit, parameter_names

_REPLICATES = 8
_ROUGH_POINTS = 16


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent normal priors on some of the parameters in :attr:`MultipartyFit.unbounded`.

    Parameters
    ----------
    mean, sd
        The means and standard deviations, each a dict or Series by parameter name. A parameter that
        is not named has a flat prior. Unlike the likelihood, such a prior depends on the reference
        party.

    Examples
    --------
    A firm prior pulls a coefficient towards zero.

    >>> from votelab import datasets, multiparty
    >>> england, parties = datasets.england_1992(), ["con", "lab", "lib"]
    >>> prior = multiparty.Prior({"con: con_inc": 0}, {"con: con_inc": 0.01})
    >>> for each in (None, prior):
    ...     fit = multiparty.fit(england, parties, "~ con_inc", prior=each)
    ...     print(f"{fit.params['con: con_inc']:.2f}")
    0.17
    0.01
    """

    mean: Mapping[str, float] | pd.Series
    sd: Mapping[str, float] | pd.Series

    def _vectors(self, names: list[str]) -> tuple[Floats, Floats]:
        table = pd.DataFrame({"mean": pd.Series(self.mean), "sd": pd.Series(self.sd)}, dtype=float)
        if unknown := [name for name in table.index if name not in names]:
            raise InputError(f"The prior names {unknown}, but the parameters are {names}.")
        if len(bad := table.index[~(np.isfinite(table["mean"]) & (table["sd"] > 0))]):
            raise InputError(f"The prior of {bad[0]!r} needs a mean, and an sd above zero.")
        table = table.reindex(names)
        return table["mean"].fillna(0).to_numpy(), (table["sd"] ** -2).fillna(0).to_numpy()


def empirical_prior(
    fits: Iterable[MultipartyFit] | Mapping[Any, MultipartyFit],
    names: Sequence[str] | None = None,
    strength: float = 1.0,
) -> Prior:
    """Return Katz and King's prior: the mean and variance of several elections' estimates.

    Pass it to :func:`fit` to estimate each election again.

    Parameters
    ----------
    fits
        At least three fits with the same parties, reference and formula, in a list or a dict.
    names
        The parameters to give priors, named as in :attr:`MultipartyFit.unbounded`. By default, all
        that at least three fits estimate.
    strength
        Divides the variances. The spread of the estimates includes their sampling error, so the
        paper's value of 1 shrinks cautiously.

    Returns
    -------
    Prior
        Its ``mean`` and ``sd`` are Series by parameter, on the unbounded scale.

    Examples
    --------
    >>> from votelab import datasets, multiparty
    >>> seats = datasets.britain().query("con > 0 and lab > 0 and lib > 0")
    >>> fits = [
    ...     multiparty.fit(seats[seats["year"] == year], ["con", "lab", "lib"])
    ...     for year in (1997, 2001, 2005)
    ... ]
    >>> prior = multiparty.empirical_prior(fits)
    >>> name = "lab: Intercept"
    >>> print(f"{prior.mean[name]:.2f}, with sd {prior.sd[name]:.2f}")
    0.85, with sd 0.30
    """
    check_positive("strength", strength)
    fits = list(fits.values() if isinstance(fits, Mapping) else fits)
    for fit in fits:
        check_type(fit, MultipartyFit, "results of multiparty.fit()")
    if len(fits) < 3 or len({(frozenset(fit.parties), fit.reference) for fit in fits}) > 1:
        raise InputError("An empirical prior needs three or more fits, with the same parties.")
    estimates = pd.DataFrame([fit.unbounded.dropna()["estimate"] for fit in fits])
    estimates = estimates.dropna(axis=1, thresh=3)
    if missing := [name for name in names or () if name not in estimates]:
        raise InputError(f"Fewer than three fits estimate {missing}. They share {list(estimates)}.")
    estimates = estimates if names is None else estimates[list(names)]
    return Prior(estimates.mean(), estimates.std() / np.sqrt(strength))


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
        check_gaps(districts, formula)  # it may have better advice
        raise
    width = max(x.shape[1] for x in equations.matrices)
    check_enough(districts, absences, width, len(parties))
    prior = Prior({}, {}) if prior is None else prior
    check_type(prior, Prior, "a multiparty.Prior")
    normal = prior._vectors(parameter_names(equations, nu is None, unbounded=True))
    has_prior = bool(normal[1][: len(equations.names)].all())  # on every coefficient
    if not has_prior:
        check_rank(districts, absences, equations)
    coefficients, errors = least_squares(districts, absences.used, equations.matrices, has_prior)
    scatter = initial_scatter(errors, absences.used, districts.parties)
    how = Integration(means(equations.matrices, coefficients), scatter, points, generator(seed))
    apart = UnrelatedPairs(absences.used, width + len(parties), districts.parties)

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
            doubt = too_strong(
                districts, absences, lambda: problem.best_without_regions(first) - loglik
            )
            doubt = doubt or unlike_unused(districts, absences, *fitted)
    if doubt := doubt or mostly_unused(districts, absences):
        districts.sheet.notes.warn(doubt)
    result = MultipartyFit(
        districts, absences, equations, posterior, mode, loglik, error, apart.notes()
    )
    result._warn_unless_converged()
    return result


@dataclass(frozen=True)
class Problem:
    districts: Districts
    absences: Absences
    equations: Equations
    nu: float | None
    prior: tuple[Floats, Floats]  # means and precisions
    apart: UnrelatedPairs
    how: Integration
    max_iter: int
    tick: Callable[[], object]

    def likelihood(self, how: Integration | None = None, regions: bool = True) -> Likelihood:
        """Each call draws fresh points. Without ``regions``, no absent party has to be last."""
        below = self.absences.below & regions
        blocks = district_blocks(self.districts, self.absences.censored, below, how or self.how)
        return Likelihood(blocks, self.equations.matrices, self.nu)

    def posterior(self, likelihood: Likelihood) -> Posterior:
        return Posterior(self.apart.added_to(likelihood), *self.prior, self.equations.named)

    def maximise(self, posterior: Posterior, start: Floats) -> Mode:
        """A likelihood on few points gets near the top cheaply, and then guides the last steps."""
        rough = None
        if posterior.likelihood.simulated and self.how.points > _ROUGH_POINTS:
            few = self.how._replace(points=_ROUGH_POINTS, rng=generator(0))
            rough = self.posterior(self.likelihood(few))
            start, _ = rough.maximise(start, self.max_iter, self.tick, tolerance=1)
        return posterior.at(*posterior.maximise(start, self.max_iter, self.tick, rough))

    def simulation_error(self, point: Floats, loglik: float) -> float:
        """The spread says how good such points usually are, and the gap how good ours were."""
        again = [self.likelihood().value(point) for _ in range(_REPLICATES)]
        return float(max(np.std(again, ddof=1), abs(np.mean(again) - loglik)))

    def best_without_regions(self, start: Floats) -> float:
        free = self.likelihood(regions=False)
        return free.value(self.posterior(free).maximise(start, self.max_iter, self.tick)[0])
