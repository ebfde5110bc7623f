"""The votes-to-seats model at given parameters (equations 1, 2 and 5, and Appendix D)."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr

from votelab._core.allocation import Percentages, party_votes
from votelab._core.arrays import Floats, Ints, Seed, generator
from votelab._core.errors import InputError, check_whole
from votelab._io.seats import check_percentages

FAR = 1e12  # stands for infinity, so that products with a zero density stay zero


def edges(percent: Floats) -> Floats:
    """Exactly the first k + 1 parties pass if the latent threshold is in (edge k + 1, edge k]."""
    inner = np.where(percent > 0, percent, -FAR)
    inner[percent == percent[..., :1]] = FAR  # the largest parties pass any threshold
    return np.concatenate([inner, np.full_like(inner[..., :1], -FAR)], axis=-1)


def log_between(z: Floats) -> Floats:
    """Log normal probabilities between falling neighbours, accurate in both tails."""
    tail = log_ndtr(-np.abs(z))
    upper, lower = tail[..., :-1], tail[..., 1:]
    with np.errstate(divide="ignore"):
        result = np.maximum(upper, lower) + np.log(-np.expm1(-np.abs(upper - lower)))
        across = (z[..., :-1] > 0) & (z[..., 1:] < 0)
        result[across] = np.log1p(-np.exp(upper[across]) - np.exp(lower[across]))
    return result


def log_sizes(percent: Floats) -> Floats:
    """Log vote relative to the largest party, which keeps powers in range. Padding gets 0."""
    return np.log(np.where(percent > 0, percent / percent[..., :1], 1))


def powers(percent: Floats, beta: Floats) -> Floats:
    """Relative votes to the power beta: parameter sets by elections by parties."""
    exponent = np.minimum(beta[:, None, None] * log_sizes(percent), 500)
    return np.exp(exponent) * (percent > 0)


def expected_shares(percent: Floats, params: Floats) -> Floats:
    """Expected seat shares for each row (theta, sigma, beta) of ``params``."""
    theta, sigma = params[:, 0, None, None], params[:, 1, None, None]
    chance = np.exp(log_between((edges(percent) - theta) / sigma))
    power = powers(percent, params[:, 2])
    # A party shares in every outcome in which it passes: those from its own rank onwards.
    return power * np.cumsum((chance / power.cumsum(axis=-1))[..., ::-1], axis=-1)[..., ::-1]


def draw_seats(percent: Floats, totals: Ints, params: Floats, rng: np.random.Generator) -> Ints:
    """One allocation of every election for each row of ``params``."""
    latent = rng.normal(params[:, :1], params[:, 1:2], (len(params), len(percent)))
    power = powers(percent, params[:, 2]) * (edges(percent)[:, :-1] >= latent[..., None])
    # The largest party goes last, because the last category takes any rounding error.
    shares = (power / power.sum(axis=-1, keepdims=True))[..., ::-1]
    return rng.multinomial(totals, shares)[..., ::-1]


def no_threshold(beta: Floats) -> Floats:
    """Parameter rows under which every party passes."""
    return np.column_stack([np.full_like(beta, -1e6), np.ones_like(beta), beta])


def threshold_moments(theta: Any, sigma: Any) -> tuple[Any, Any]:
    """Mean and standard deviation of max(0, latent threshold)."""
    z = theta / sigma
    above, below, density = ndtr(z), ndtr(-z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    # This form of the variance does not cancel when z is large.
    variance = above + z * z * above * below + z * density * (below - above) - density**2
    return theta * above + sigma * density, sigma * np.sqrt(np.maximum(variance, 0))


def threshold_jacobian(theta: float, sigma: float) -> Floats:
    """Derivatives of the two moments (rows) by theta and sigma (columns)."""
    mean, sd = threshold_moments(theta, sigma)
    z = theta / sigma
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    of_sd = np.array([mean * ndtr(-z), sigma * ndtr(z) - mean * density]) / max(sd, 1e-300)
    return np.array([[ndtr(z), density], of_sd])


@dataclass(frozen=True)
class System:
    """An electoral system with known parameters.

    Parameters
    ----------
    theta, sigma
        Mean and standard deviation of the latent threshold, in percent. A negative draw means no
        threshold. With ``sigma=0`` the threshold is fixed. The largest party always passes.
    beta
        Parties that pass share the seats in proportion to their votes to this power.

    Examples
    --------
    A fixed threshold of 5%, with proportional seats above it:

    >>> from votelab import thresholds
    >>> law = thresholds.System(theta=5, sigma=0, beta=1)
    >>> law.expected({"A": 60, "B": 36, "C": 4}, seats=80).round(1).to_dict()
    {'A': 50.0, 'B': 30.0, 'C': 0.0}
    """

    theta: float
    sigma: float
    beta: float

    def __post_init__(self) -> None:
        finite = (isinstance(x, Real) and np.isfinite(float(x)) for x in vars(self).values())
        if not all(finite) or self.sigma < 0:
            raise InputError(f"Parameters must be finite, and sigma not negative; got {self}.")

    @property
    def threshold(self) -> float:
        """The expected threshold, in percent."""
        return float(threshold_moments(*self._row[0, :2])[0])

    @property
    def _row(self) -> Floats:
        if self.sigma == 0:  # a party exactly at a fixed threshold passes
            return np.array([[self.theta - 1e-10, 1e-12, self.beta]])
        return np.array([[self.theta, self.sigma, self.beta]], dtype=float)

    def expected(self, percent: Percentages, seats: int) -> pd.Series:
        """Return each party's expected seats, given its percentage of the vote.

        Parameters
        ----------
        percent
            Percentages from 0 to 100: a Series, a dict or a list. They are not rescaled. Every
            entry is taken for one party, so leave out any total of "others".
        seats
            The number of seats that these parties share.

        Returns
        -------
        Series
            Expected seats by party, in the order given. They add up to ``seats``.
        """
        parties, order, ranked = _rank(percent, seats)
        shares = np.empty(len(parties))
        shares[order] = expected_shares(ranked, self._row)[0, 0]
        return pd.Series(seats * shares, parties, name="seats")

    def simulate(
        self, percent: Percentages, seats: int, elections: int = 1, seed: Seed = 0
    ) -> pd.DataFrame:
        """Return simulated elections with these votes, as a table that :func:`fit` takes.

        Parameters
        ----------
        percent
            Percentages from 0 to 100: a Series, a dict or a list. They are not rescaled. Every
            entry is taken for one party, so leave out any total of "others". They are the same in
            every election.
        seats
            The number of seats that these parties share, in every election.
        elections
            How many to simulate. Each draws a threshold of its own.
        seed
            An integer or a NumPy generator, for the draws. ``None`` gives new ones each time.

        Returns
        -------
        DataFrame
            One row for each ``election`` (numbered from 1) and ``party``, with its ``percent`` and
            ``seats``. Fit it with ``percent="percent"``.
        """
        check_whole("elections", elections, 1)
        parties, order, ranked = _rank(percent, seats)
        rows = self._row.repeat(elections, axis=0)
        won = draw_seats(ranked, np.array([seats]), rows, generator(seed))[:, 0]
        back = np.argsort(order)
        return pd.DataFrame(
            {
                "election": np.arange(1, elections + 1).repeat(len(parties)),
                "party": list(parties) * elections,
                "percent": np.tile(ranked[0, back], elections),
                "seats": won[:, back].ravel(),
            }
        )


def _rank(percent: Percentages, seats: int) -> tuple[pd.Index, Ints, Floats]:
    check_whole("seats", seats, 1)
    parties, values = party_votes(percent, "percent")
    check_percentages(values.sum(), len(values), "percent")
    order = np.argsort(-values, kind="stable")
    return parties, order, values[None, order]
