import numpy as np
import pandas as pd
import pytest

from votelab import InputError
from votelab.ballots import Ballots, Mixture, fit


def test_first_preferences_alone_give_multinomial_errors():
    result = fit(Ballots.from_rankings([["A"], ["B"], ["C"]], [500, 300, 200]))
    shares = np.array([0.5, 0.3, 0.2])
    np.testing.assert_allclose(
        result.support_se[1], np.sqrt(shares * (1 - shares) / 1000), rtol=1e-4
    )
    assert result.boundary.to_dict() == {"dampening[2]": "not identified"}


@pytest.mark.slow
def test_intervals_cover_and_errors_match_the_spread(truth):
    fits = [
        fit(truth.simulate(4000, {2: 1, 3: 1, 5: 2}, seed=seed), 2, start=truth)
        for seed in range(300)
    ]
    true = np.concatenate([truth.weights, *truth.support.T.to_numpy(), truth.dampening.iloc[1:4]])
    limits = np.array([result.conf_int() for result in fits])
    coverage = ((limits[..., 0] <= true) & (true <= limits[..., 1])).mean(axis=0)
    # Three and a half Monte Carlo standard errors, for 15 parameters.
    np.testing.assert_allclose(coverage, 0.95, atol=3.5 * np.sqrt(0.95 * 0.05 / 300))
    spread = np.std([result.params for result in fits], axis=0)
    errors = np.mean([result.bse for result in fits], axis=0)
    np.testing.assert_allclose(errors, spread, rtol=3.5 / np.sqrt(2 * 300))


def test_a_candidate_nobody_ranks_is_at_the_boundary_and_disturbs_nobody():
    orders, counts = [["A", "B"], ["B"], ["C", "A"], ["B", "C"]], [40, 30, 20, 10]
    without = fit(Ballots.from_rankings(orders, counts), model="plackett-luce")
    ghost = fit(Ballots.from_rankings(orders, counts, "ABCZ"), model="plackett-luce")
    assert ghost.boundary.to_dict() == {"support[Z, 1]": "at the boundary 0"}
    np.testing.assert_allclose(ghost.bse.iloc[:3], without.bse, rtol=1e-3)
    assert np.isnan(ghost.summary().tables["Support"].loc["Z", "std. error"])
    assert "standard error is blank" in str(ghost)


def test_a_unanimous_first_choice_leaves_no_standard_errors():
    votes = Ballots.from_rankings([list("ABC"), list("ACB")], [60, 40])
    result = fit(votes, model="plackett-luce")
    assert result.boundary.to_list() == ["at the boundary 1"] + ["at the boundary 0"] * 2
    assert result.mixture.conditional_support(["A"]).loc["B", 1] == pytest.approx(0.6, abs=1e-3)


def test_dampening_at_its_bounds():
    # Plumpers pin the support. Second choices are sharper than it; third choices run against it.
    orders = ["ABDC", "BADC", "CADB", "DACB", "A", "B", "C", "D"]
    result = fit(Ballots.from_rankings(map(list, orders), [40, 30, 20, 10, 800, 600, 400, 200]))
    assert result.dampening.to_list() == [1, 1, 0, 0]
    assert result.boundary.to_dict() == {
        "dampening[2]": "at the boundary 1",
        "dampening[3]": "at the boundary 0",
    }
    assert result.support_se.notna().all(axis=None)


def test_twin_blocs_have_unidentified_weights(votes):
    single = fit(votes, model="plackett-luce").support[1]
    twins = fit(votes, 2, "plackett-luce", start=Mixture(pd.DataFrame({1: single, 2: single})))
    assert twins.boundary[["weight[1]", "weight[2]"]].to_list() == ["not identified"] * 2


def test_intervals_stay_in_range_and_widen(fitted):
    narrow, wide = fitted.conf_int(0.2), fitted.conf_int(1e-12)
    assert ((wide["lower"] >= 0) & (wide["lower"] < narrow["lower"])).all()
    assert ((wide["upper"] <= 1) & (wide["upper"] > narrow["upper"])).all()
    with pytest.raises(InputError, match="alpha"):
        fitted.conf_int(95)
