from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multinomial, norm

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
    monkeypatch.setattr(thresholds._hypothesis_tests, "draw_seats", lambda *_: seats)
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
    monkeypatch.setattr(
        thresholds._hypothesis_tests, "draw_seats", lambda *_: np.array([[[5, 0, 0]]])
    )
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
