from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest, multinomial, norm

from votelab import InputError, thresholds
from votelab.thresholds import System


def test_p_values_agree_with_listing_every_allocation():
    votes, seats = np.array([62, 33, 5]), np.array([5, 7, 0])
    fit = thresholds.fit(pd.DataFrame({"v": votes, "seats": seats}), None, percent="v")
    full, free = fit.expected(votes, 12).to_numpy(), fit.restricted.expected(votes, 12).to_numpy()
    every = np.array([s for s in product(range(13), repeat=3) if sum(s) == 12])
    power = votes ** fit.params["beta"]
    passes = norm.cdf(5, fit.params["theta"], fit.params["sigma"])
    two = np.append(power[:2], 0) / power[:2].sum()
    under_full = passes * multinomial.pmf(every, 12, power / power.sum())
    under_full += (1 - passes) * multinomial.pmf(every, 12, two)
    under_free = multinomial.pmf(every, 12, free / 12)

    def pearson(s, expected):
        return ((s - expected) ** 2 / expected).sum(axis=-1)

    cases = [
        (thresholds.fit_test(fit), under_full, lambda s: pearson(s, full)),
        (thresholds.fit_test(fit.restricted), under_free, lambda s: pearson(s, free)),
        (
            thresholds.comparison_test(fit),
            under_free,
            lambda s: pearson(s, free) - pearson(s, full),
        ),
    ]
    for test, chance, statistic in cases:
        assert test.statistic == pytest.approx(statistic(seats))
        exact = chance[statistic(every) >= statistic(seats) - 1e-9].sum()
        assert test.pvalue == pytest.approx(exact, abs=0.02)


def test_refitted_statistics_are_those_of_separate_fits(fit, monkeypatch):
    samples = [fit.simulate(seed) for seed in range(4)]
    seats = np.array([sample["seats"].to_numpy().reshape(4, -1) for sample in samples])
    monkeypatch.setattr(thresholds._tests, "draw_seats", lambda *_: seats)
    batched = thresholds.change_test(fit, lambda t: t > 2, draws=4, refit=True).simulated
    refits = [thresholds.fit(sample, percent="percent") for sample in samples]
    single = [thresholds.change_test(f, lambda t: t > 2, draws=4).statistic for f in refits]
    np.testing.assert_allclose(batched, single, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_rounding_finds_no_threshold_where_both_models_predict_the_same_seats(seed, refit):
    table = System(-9, 0, 1.2).simulate([45, 33, 22], 200, elections=3, seed=seed)
    test = thresholds.comparison_test(
        thresholds.fit(table, percent="percent"), draws=50, refit=refit
    )
    assert test.statistic == pytest.approx(0, abs=1e-10)
    assert test.pvalue == 1


def test_the_optimisers_error_in_a_refit_breaks_no_tie():
    columns = {"v": [55, 33, 12, 48, 37, 15], "seats": [2, 1, 0, 1, 1, 1]}
    fit = thresholds.fit(pd.DataFrame(columns).assign(election=[1, 1, 1, 2, 2, 2]), percent="v")
    test = thresholds.comparison_test(fit, draws=3000, refit=True)
    assert test.pvalue == 1


def test_a_replayed_clean_sweep_is_kept_and_fitted_exactly(monkeypatch):
    fit = thresholds.fit(pd.DataFrame({"v": [70, 20, 10], "seats": [4, 1, 0]}), None, percent="v")
    monkeypatch.setattr(thresholds._tests, "draw_seats", lambda *_: np.array([[[5, 0, 0]]]))
    for model in (fit, fit.restricted):
        test = thresholds.fit_test(model, draws=1, refit=True)
        assert test.simulated == pytest.approx([0], abs=1e-8)


def test_a_real_change_is_found_whatever_the_number_of_workers(votes):
    before = System(1, 0.5, 1).simulate(votes, 200, 3, seed=0)
    after = System(1, 0.5, 1.6).simulate(votes, 200, 3, seed=1).eval("election = election + 3")
    fit = thresholds.fit(pd.concat([before, after]), percent="percent")
    periods = {t: t > 3 for t in range(1, 7)}
    one, two = (
        thresholds.change_test(fit, periods, draws=400, refit=True, n_jobs=n) for n in (1, 2)
    )
    assert one.pvalue < 0.05
    np.testing.assert_array_equal(one.simulated, two.simulated)
    criteria = thresholds.information_criteria(fit, periods)
    assert criteria["bic"].idxmax() == criteria["dic"].idxmin() == "one system a period"
    with pytest.raises(InputError, match="no period for election 2"):
        thresholds.change_test(fit, {1: "a"})


@pytest.mark.parametrize("truth", [System(3.5, 1, 1.2), System(-5, 1, 1.2)])
def test_posterior_draws_agree_with_weighted_draws_from_the_prior(votes, truth):
    table = truth.simulate(votes, 120, seed=3)
    fit = thresholds.fit(table, percent="percent")
    rng, n = np.random.default_rng(0), 300_000
    sigma = 1 / np.sqrt(rng.gamma(1, 1, n))
    theta, beta = rng.normal(0, 10 * sigma), rng.uniform(0.5, 2.2, n)
    v, s = table["percent"].to_numpy(), table["seats"].to_numpy()
    weight = np.zeros(n)
    for k in range(np.flatnonzero(s)[-1] + 1, len(v) + 1):
        power = v[:k] ** beta[:, None]
        inside = norm.cdf(v[k - 1], theta, sigma) - norm.cdf(np.append(v, -np.inf)[k], theta, sigma)
        weight += inside * multinomial.pmf(s[:k], 120, power / power.sum(axis=1, keepdims=True))
    draws = thresholds.sample_posterior(fit, 40_000)
    for name, values in {"theta": theta, "sigma": sigma, "beta": beta}.items():
        for level in (0.05, 0.5, 0.95):
            below = np.average(values < draws[name].quantile(level), weights=weight)
            assert below == pytest.approx(level, abs=0.015)
    deviance = -2 * np.average(np.log(weight[weight > 0]), weights=weight[weight > 0])
    criteria = thresholds.information_criteria(fit)
    assert criteria["dic"]["threshold"] == pytest.approx(2 * deviance + 2 * fit.loglik, abs=0.15)
    assert criteria["effective parameters"]["no threshold"] == pytest.approx(1, abs=0.03)


def test_predictive_p_value_tells_a_wrong_model_from_a_right_one(votes):
    fit = thresholds.fit(System(6, 0.3, 1).simulate(votes, 500, 3), percent="percent")
    assert thresholds.predictive_pvalue(fit.restricted, 1000) < 0.01
    assert thresholds.predictive_pvalue(fit, 1000) > 0.05


@pytest.mark.filterwarnings("ignore:Row .* in election:votelab.DataWarning")  # in 1 of 100
def test_classification_and_the_cube_law(votes):
    samples = [System(-5, 1, 3).simulate(votes, 600, seed=seed) for seed in range(100)]
    cubes = [thresholds.fit(sample, percent="percent") for sample in samples]
    assert kstest([cube.cube_law_test() for cube in cubes], "uniform").pvalue > 0.01
    assert all(cube.classify()["disproportional"] for cube in cubes)
    barrier = thresholds.fit(System(5, 0.3, 1).simulate(votes, 600, 3), percent="percent")
    assert barrier.cube_law_test() < 1e-6
    assert barrier.classify().to_dict() == {"has_threshold": True, "disproportional": False}
