"""The keys are right, by methods of their own; classes differ; and hidden tests catch slips."""

import runpy
import warnings
from functools import cache
from itertools import permutations, product
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, logsumexp

from votelab import ballots

PROBLEMS = Path(__file__).parents[2] / "problems"
fill_in = runpy.run_path(PROBLEMS / "_fill.py")["fill_in"]
SLIPS = {
    "ballots": [
        ("log_ranking", "np.ones(len(p), bool)", "np.isin(range(len(p)), ranking)"),
        ("memberships", "log_f + np.log(weights)", "log_f"),
        ("update_stop", "lengths < N - 1", "lengths < N"),
        ("update_support", "expected += membership *", "expected +="),
        ("transfer", "return bloc @", "return weights @"),
    ],
    "thresholds": [
        ("interval_ends", "np.unique", "np.sort"),
        ("interval_ends", "v[s > 0].min()", "v[v > v[s == 0].max()].min()"),
        ("log_seats", "v >= end", "v > end"),
        ("interval_chances", "/ m", "* m"),
        ("e_step", "np.log(chances) + log_l", "log_l"),
    ],
    "multiparty": [
        ("distances", "np.linalg.solve(scatter, errors.T).T", "errors / np.diag(scatter)"),
        ("log_density", "kappa ** (d / 2)", "kappa"),
        ("upset_chance", "kappa ** (-d / 2) * ", ""),
        ("share_within", "kappa * delta", "delta / kappa"),
    ],
    "imputation": [
        ("draw_parameters", "cholesky(inverse)", "cholesky(inverse).T"),
        (
            "draw_below",
            "mean + sigma * ndtri(uniform * below)",
            "np.minimum(mean + sigma * ndtri(uniform), limit)",
        ),
        ("interval", " + small_sample", ""),
        ("limits", "logit(CEILING / 100)", "np.log(CEILING / 100)"),
    ],
    "rollcall": [
        ("draw_urges", "ndtr(d * eta)", "ndtr(eta)"),
        ("intercepts_given", " + centre / variance", ""),
        ("centre_given", "variance / len(c)", "variance"),
        ("variance_given", "c - centre", "c - c.mean()"),
    ],
}


@pytest.fixture(scope="module")
def solve(tmp_path_factory):
    @cache
    def solved(name):
        """The notebook, its data file, and the key's variables."""
        folder = tmp_path_factory.mktemp(name)
        with warnings.catch_warnings(action="ignore"):
            notebook, variables = fill_in(PROBLEMS / f"templates/{name}.ipynb", 1, folder)
        cells = {cell.id: cell for cell in notebook.cells}
        return SimpleNamespace(**variables, cells=cells, data=next(folder.iterdir()).read_bytes())

    return solved


@pytest.mark.parametrize("name", SLIPS)
def test_another_seed_has_other_data_settings_and_answers(name, solve, course):
    one, other = solve(name), course / "source" / name
    assert one.data != next(other.glob("*.csv")).read_bytes()
    for cell in nbformat.read(other / f"{name}.ipynb", 4).cells:
        if cell.metadata.get("tags") in (["settings"], ["check"]):
            assert cell.source != one.cells[cell.id].source, cell.id


@pytest.mark.parametrize(
    ("name", "question", "right", "wrong"), [(k, *slip) for k in SLIPS for slip in SLIPS[k]]
)
def test_a_slip_fails_its_check(name, question, right, wrong, solve):
    key = solve(name)
    variables = dict(vars(key))
    exec(key.cells[f"{question}-answer"].source.replace(right, wrong), variables)
    with pytest.raises(AssertionError):
        exec(key.cells[question].source, variables)


def test_ballots_key(solve):
    key = solve("ballots")
    p = key.support[:, 0]
    theirs = ballots.Mixture(dict(zip(key.names, p, strict=True))).loglik(key.votes)
    assert sum(key.log_ranking(ranking, p) for ranking in key.rankings) == pytest.approx(theirs)
    assert logsumexp([key.log_length(n, 0.1, 12) for n in range(1, 12)]) == pytest.approx(0)

    z = key.z[:, 0]
    best = minimize_scalar(lambda s: -z @ key.log_length(key.lengths, s, 12), bounds=(0.01, 0.99))
    assert key.update_stop(z, key.lengths, 12) == pytest.approx(best.x, abs=1e-4)
    top = ballots.fit(key.votes, model="plackett-luce").support[1].to_numpy()
    assert key.update_support(np.ones(800), key.rankings, top) == pytest.approx(top, abs=1e-5)

    pairs = {
        pair: key.weights @ [np.exp(key.log_ranking(pair, p)) for p in key.support.T]
        for pair in permutations(range(12), 2)
    }
    given_first = sum(chance for (first, _), chance in pairs.items() if first == 3)
    assert key.transfer(3, 7, key.weights, key.support) == pytest.approx(pairs[3, 7] / given_first)


def test_thresholds_key(solve):
    """Integrate over a fine grid of thresholds, which needs no intervals."""
    key = solve("thresholds")
    grids = []
    for v, s in key.elections:
        grid = v[s > 0].min() * (np.arange(20_000) + 0.5) / 20_000
        grids.append((grid, -s.sum() * np.log((v >= grid[:, None]) @ v**key.BETA)))

    def loss(m):
        return -sum(logsumexp(seats + stats.expon.logpdf(grid, scale=m)) for grid, seats in grids)

    assert key.m_steep == pytest.approx(minimize_scalar(loss, bounds=(0.01, 2)).x, rel=0.002)


def test_multiparty_key(solve):
    key = solve("multiparty")

    def loglik(shift):
        errors = key.Y - key.X @ (key.beta + shift[:6].reshape(3, 2))
        scatter, eps = key.scatter * np.exp(shift[6]), key.eps * np.exp(shift[7])
        ordinary = stats.multivariate_normal(cov=scatter).pdf(errors)
        upset = stats.multivariate_normal(cov=scatter / key.KAPPA).pdf(errors)
        return np.log((1 - eps) * ordinary + eps * upset).sum()

    assert key.loglik == pytest.approx(loglik(np.zeros(8)))
    best = minimize(lambda shift: -loglik(shift), np.zeros(8), bounds=[(-0.1, 0.1)] * 8)
    assert -best.fun == pytest.approx(key.loglik, abs=1e-4)

    rng = np.random.default_rng(0)
    precision = np.where(rng.uniform(size=100_000) < 0.2, 0.1, 1)
    delta = np.sum(rng.normal(size=(100_000, 3)) ** 2, axis=1) / precision
    assert key.share_within(4, 3, 0.2, 0.1) == pytest.approx(np.mean(delta <= 4), abs=0.005)


def test_imputation_key(solve):
    """The chain should agree with a censored regression's maximum."""
    key = solve("imputation")
    seen, gaps = ~key.absent, key.absent

    def loss(psi):
        mean, sigma = key.X @ psi[:2], np.exp(psi[2])
        below = stats.norm.logcdf(key.hopeless[gaps], mean[gaps], sigma)
        return -below.sum() - stats.norm.logpdf(key.y[seen], mean[seen], sigma).sum()

    psi = minimize(loss, [0, 1, 0]).x
    mean, sigma = key.X[gaps] @ psi[:2], np.exp(psi[2])
    quantiles = (np.arange(200)[:, None] + 0.5) / 200
    filled = stats.truncnorm.ppf(quantiles, -np.inf, (key.hopeless[0] - mean) / sigma, mean, sigma)
    share = (expit(filled).mean(axis=0).sum() + expit(key.y[seen]).sum()) / 3
    estimate, se, part = key.results[2, :3]
    assert estimate == pytest.approx(share, abs=4 * se * np.sqrt(part / 20))

    # The hand example of the chapter "What is multiple imputation?"
    pooled = key.pool(np.array([10.5, 11, 11.5]), np.array([4.357, 3.286, 2.643]))
    assert pooled[:2] == pytest.approx((11, 1.94), abs=0.005)
    assert key.interval(0, 1, 0.5, 3, 1e12)[1] == pytest.approx(stats.t.ppf(0.975, 8))


def test_rollcall_key(solve):
    key = solve("rollcall")
    for y, eta in product((0, 1), (-1.0, 0.5)):
        ends = (-eta, np.inf) if y else (-np.inf, -eta)
        assert key.draw_urges(eta, y, 0.3) == pytest.approx(stats.truncnorm.ppf(0.3, *ends, eta))

    rng = np.random.default_rng(0)
    member = np.where(np.arange(200) < 100, rng.normal(-1, 0.3, 200), rng.normal(-1.4, 0.7, 200))
    m, v = np.divmod(np.arange(200 * 60), 60)
    urge = member[m] + rng.normal(0, 0.5, 60)[v] + rng.normal(size=len(m))
    table = key.pd.DataFrame({"member": m, "vote": v, "republican": m // 100, "defect": urge > 0})
    draws = key.run_chain(table, sweeps=800)
    truth = [-1, -1.4, 0.3, 0.7, 0.5]
    assert np.all(np.abs(draws.mean() - truth) < 3 * draws.std())

    rebel = -1 + 0.4 * stats.norm.ppf(0.9) + rng.normal(0, 0.8, 200_000) + rng.normal(size=200_000)
    assert key.chance(-1, 0.4, 0.8, 0.9) == pytest.approx(np.mean(rebel > 0), abs=0.005)
