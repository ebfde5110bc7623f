"""Time votelab.thresholds on ParlGov, beside scipy.optimize on the same posterior."""

from functools import partial

import numpy as np
from _timing import seconds
from scipy.optimize import minimize
from scipy.special import logsumexp

from votelab import datasets, thresholds
from votelab.thresholds._likelihood import SufficientStatistics, log_prior
from votelab.thresholds._model import log_between, powers
from votelab.thresholds._optimise import STARTS, default_starts, newton

PRIOR = thresholds.Prior()


def negative_log_posterior(point: np.ndarray, stats: SufficientStatistics) -> float:
    """The package's vectorised posterior, without the cost of its derivatives."""
    theta, sigma, beta = point[0], np.exp(point[1]), point[2:]
    total = powers(stats.percent, beta).cumsum(axis=-1)
    seats = beta * stats.log_size[..., None] - stats.totals[:, None] * np.log(total)
    loglik = logsumexp(log_between((stats.edges - theta) / sigma) + seats, axis=-1).sum()
    return -(loglik + stats.constant[0] + log_prior(PRIOR, theta, sigma))


def generic(stats: SufficientStatistics, starts: np.ndarray) -> float:
    points = np.column_stack([starts[:, 0], np.log(starts[:, 1]), starts[:, 2]])
    with np.errstate(all="ignore"):
        return -min(minimize(negative_log_posterior, p, (stats,)).fun for p in points)


def main() -> None:
    data = datasets.parlgov().dropna(subset="system")
    everything = partial(thresholds.fit_many, data, percent="percent", draws=10_000, n_jobs=2)
    print(f"All systems, with three tests each: {seconds(everything):.1f} s")

    single = [
        seconds(lambda rows=rows: thresholds.fit(rows, percent="percent").bse, 3)
        for _, rows in data.groupby("system")
    ]
    print(f"One system: median {1e3 * np.median(single):.0f} ms, worst {1e3 * max(single):.0f} ms")
    spain = datasets.spain().query("year <= 2008")
    complete = seconds(lambda: thresholds.fit(spain, "year", votes="votes").bse, 9)
    print(f"Spain, {len(spain)} rows: {1e3 * complete:.0f} ms")

    ours, theirs, gaps = 0.0, 0.0, []
    for fit in thresholds.fit_many(data, percent="percent").fits.values():
        stats = SufficientStatistics.of(fit._elections)
        starts = default_starts(stats, STARTS)[0]
        ours += seconds(partial(newton, stats, starts, PRIOR, 200), 3)
        theirs += seconds(partial(generic, stats, starts))
        gaps.append(generic(stats, starts) - fit.log_posterior)
    print(f"Maximising: {ours:.2f} s; scipy's BFGS {theirs:.1f} s; ratio {theirs / ours:.0f}")
    print(f"BFGS's log posterior less ours: from {min(gaps):.1e} to {max(gaps):.1e}")


if __name__ == "__main__":
    main()
