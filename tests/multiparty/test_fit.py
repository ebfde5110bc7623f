import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

from votelab import ConvergenceWarning, InputError, datasets, multiparty

PARTIES = ["con", "lab", "lib"]
FORMULA = "~ con_lag + lab_lag + con_inc + lab_inc + lib_inc"


def test_1992_matches_an_independent_implementation(england):
    data = england.assign(con=np.exp(england["y1"]), lab=np.exp(england["y2"]), lib=1)
    fit = multiparty.fit(data, PARTIES, FORMULA)
    assert (fit.nu, fit.loglik) == pytest.approx((4.366, 321.877), abs=5e-4)
    assert fit.loglik == pytest.approx(
        stats.multivariate_t([0, 0], fit.scatter, fit.nu).logpdf(fit.residuals).sum()
    )


@pytest.mark.slow
def test_1970_coverage_matches_an_independent_implementation(require):
    require("england_1955_1992")
    data = datasets.england_1955_1992().query("election == '1970' and lib > 0")
    t, normal = (multiparty.fit(data, PARTIES, nu=nu) for nu in (None, np.inf))
    assert (len(data), round(t.nu, 2)) == (282, 3.26)
    assert t.coverage([0.5, 0.95]).round(3).to_list() == [0.493, 0.936]
    assert normal.coverage([0.5, 0.95]).round(3).to_list() == [0.628, 0.929]


def test_the_normal_is_least_squares(england):
    fit = multiparty.fit(england, PARTIES, "~ con_lag", nu=np.inf)
    line = stats.linregress(england["con_lag"], np.log(england["lab"] / england["lib"]))
    assert fit.params["lab: con_lag"] == pytest.approx(line.slope)
    assert fit.bse["lab: con_lag"] == pytest.approx(line.stderr * np.sqrt(519 / 521), rel=1e-4)


@pytest.mark.parametrize(("n_parties", "absent"), [(3, 0), (3, 0.4), (4, 0.4)])
def test_expected_votes_ignore_the_reference_the_column_order_and_the_units(
    simulate, n_parties, absent
):
    data, parties = simulate(n_parties, 150, absent)
    new = {"x": [-1, 2]}
    first = multiparty.fit(data, parties, "~ x")
    for order, reference in ((parties[::-1], None), (parties, "p1")):
        scaled = data.assign(**{p: 100 * data[p] for p in parties}, x=1000 * data["x"] + 5000)
        other = multiparty.fit(scaled, order, "~ x", reference=reference)
        assert other.loglik == pytest.approx(first.loglik, abs=1e-6)
        np.testing.assert_allclose(
            other.expected({"x": [4000, 7000]})[parties], first.expected(new), atol=1e-6
        )


@pytest.mark.slow
def test_intervals_cover_at_their_nominal_rate(simulate):
    scale = 0.4 * np.sqrt(2)
    truth = np.array([1, 0.5, 0.5, 0, scale, scale, 0.5, 5])
    limits = [multiparty.fit(*simulate(3, 300, seed=s), "~ x").conf_int() for s in range(200)]
    covered = np.mean([(x["lower"] < truth) & (truth < x["upper"]) for x in limits], axis=0)
    assert (abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 200)).all()


@pytest.mark.parametrize("n_parties", [3, 4])
def test_censoring_recovers_the_truth(simulate, n_parties):
    fit = multiparty.fit(*simulate(n_parties, 1200, 0.5), "~ x", points=128)
    truth = np.column_stack([np.linspace(1, 0, n_parties)[:-1], np.zeros(n_parties - 1)]).ravel()
    truth[1] = 0.5
    assert (abs(fit.params.iloc[: len(truth)] - truth) < 3 * fit.bse.iloc[: len(truth)]).all()
    assert (fit.simulation_error > 0) == (n_parties > 3)


def test_the_reported_simulation_error_is_the_spread_over_seeds(simulate):
    fits = [multiparty.fit(*simulate(4, 60, 0.5), points=32, seed=seed, nu=5) for seed in range(20)]
    reported = np.mean([fit.simulation_error for fit in fits])
    assert 0.6 < np.std([fit.loglik for fit in fits], ddof=1) / reported < 1.6


def test_an_unlucky_set_of_points_is_noticed():
    table = datasets.britain(2010).query("country == 'England' and con > 0")
    with pytest.warns(ConvergenceWarning, match="Raise points"):
        fit = multiparty.fit(table, [*PARTIES, "ukip", "green"], points=16, seed=9)
    assert fit.simulation_error > 2  # though fresh sets of points agree to about 0.2


def test_quantities_agree_with_plain_simulation(england):
    fit = multiparty.fit(england, PARTIES, {"con": "~ con_lag", "lab": "~ lab_lag + lab_inc"})
    before = {"con_lag": 0.2, "lab_lag": 0.1, "lab_inc": 0}
    after = before | {"lab_lag": 0.5}

    def plain(row):
        mean = pd.Series({"Intercept": 1, **row}) @ fit.coefficients.fillna(0)
        draws = stats.multivariate_t(mean, fit.scatter, fit.nu).rvs(300_000, 0)
        return softmax(np.pad(draws, ((0, 0), (0, 1))), axis=1)

    shares, changed = plain(before), plain(after)
    np.testing.assert_allclose(fit.expected(before).iloc[0], shares.mean(axis=0), atol=5e-4)
    wins = np.bincount(shares.argmax(axis=1)) / len(shares)
    np.testing.assert_allclose(fit.win_probability(before, 20_000).iloc[0], wins, atol=0.02)
    np.testing.assert_allclose(
        fit.predict(before, 20_000).se.iloc[0], shares.std(axis=0), rtol=0.05
    )
    effect, gain = fit.effect(before, after), (changed - shares).mean(axis=0)
    np.testing.assert_allclose(effect.mean.iloc[0], gain, atol=5e-4)
    assert effect.sources("lab")["fraction"]["con"] == pytest.approx(-gain[0] / gain[1], abs=0.01)
    assert (fit.simulate_expected(before).se < fit.predict(before).se / 3).all(axis=None)


@pytest.mark.slow
def test_effect_intervals_cover(simulate):
    rng = np.random.default_rng(0)
    errors = 0.4 * rng.normal(size=(400_000, 3)) / np.sqrt(rng.chisquare(5, (400_000, 1)) / 5)
    low, high = (
        softmax(np.add([1 + 0.5 * x, 0.5, 0], errors), axis=1)[:, 0].mean() for x in (0, 1)
    )
    fits = [multiparty.fit(*simulate(3, 200, seed=seed), "~ x") for seed in range(80)]
    limits = pd.DataFrame([f.effect({"x": 0}, {"x": 1}, 100).table(0.2).iloc[0] for f in fits])
    covered = ((limits["lower"] < high - low) & (high - low < limits["upper"])).mean()
    assert covered == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / 80))


def test_the_unbounded_covariance_inverts_the_curvature(simulate):
    fit = multiparty.fit(*simulate(4, 100), "~ x")
    product = -fit.cov_params(unbounded=True) @ fit._likelihood.hessian(fit._mode.point)
    np.testing.assert_allclose(product, np.eye(len(product)), atol=1e-8)


def test_a_prior_gives_the_precision_weighted_mean(england):
    plain, name = multiparty.fit(england, PARTIES, FORMULA, nu=np.inf), "con: con_inc"
    prior = multiparty.Prior({name: 0.05}, {name: plain.bse[name]})
    shrunk = multiparty.fit(england, PARTIES, FORMULA, nu=np.inf, prior=prior)
    assert shrunk.params[name] == pytest.approx((plain.params[name] + 0.05) / 2, rel=0.01)
    assert shrunk.bse[name] == pytest.approx(plain.bse[name] / np.sqrt(2), rel=0.01)


def test_a_prior_supplies_a_flag_that_no_fully_contested_seat_has(england):
    table = england.assign(con=england["con"] * (1 - england["lib_inc"]))
    names = multiparty.fit(england, PARTIES, FORMULA).params.index[:12]
    prior = multiparty.Prior(dict.fromkeys(names, 0), dict.fromkeys(names, 1))
    assert multiparty.fit(table, PARTIES, FORMULA, prior=prior).params[names].abs().max() < 3


def test_the_empirical_prior_has_the_moments_of_the_estimates(simulate):
    fits = [multiparty.fit(*simulate(3, 100, seed=seed), "~ x") for seed in range(4)]
    prior = multiparty.empirical_prior(fits, ["p0: x"], strength=4)
    slopes = [fit.params["p0: x"] for fit in fits]
    assert prior.mean["p0: x"] == pytest.approx(np.mean(slopes))
    assert prior.sd["p0: x"] == pytest.approx(np.std(slopes, ddof=1) / 2)


def test_importance_sampling_finds_the_exact_small_sample_posterior(simulate):
    data, parties = simulate(2, 12)
    check = multiparty.fit(data, parties, nu=np.inf).importance_check(20_000)
    y = np.log(data["p0"] / data["p1"])
    exact = stats.t(11, y.mean(), y.sem())
    assert check.table["exact_sd"].iloc[0] == pytest.approx(exact.std(), rel=0.03)
    assert check.table["se"].iloc[0] < 0.9 * exact.std()


def test_light_tails_take_nu_to_its_limit_and_say_so():
    data = pd.DataFrame(np.exp(np.random.default_rng(0).random((200, 3))), columns=PARTIES)
    fit = multiparty.fit(data, PARTIES)
    assert fit.converged
    assert np.isnan(fit.bse["nu"])
    assert "reached its limit" in repr(fit)
    assert np.isfinite(fit.predict({}, 10).draws).all()


def test_an_unfinished_fit_warns(england):
    with pytest.warns(ConvergenceWarning):
        assert not multiparty.fit(england, PARTIES, max_iter=1).converged


def test_parties_left_out_are_reported(england):
    assert "parties left out of 521 districts had 19.0%" in repr(
        multiparty.fit(england, ["con", "lab"])
    )
    assert "Left out: ['lib'], with 19.0%" in repr(
        multiparty.fit(england, ["con", "lab"], others=["lib"])
    )


@pytest.mark.parametrize("estimator", [multiparty.fit, multiparty.impute])
@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (
            lambda d: d.assign(con=d["con"].mask(d.index == 7, -1)),
            "~ 1",
            "row 7, column 'con'.*negative",
        ),
        (
            lambda d: d.mask(np.outer(d.index == 7, d.columns.isin(PARTIES))),
            "~ 1",
            "row 7: none of",
        ),
        (lambda d: d, "~ county", "row 183, column 'county'"),
        (lambda d: d, "~ income", "no column 'income'"),
        (lambda d: d, "~ np.log(con_lag)", "no finite value"),
        (lambda d: d, "con ~ con_lag", "only a right side"),
        (lambda d: d.assign(z=2 * d["con_lag"]), "~ con_lag + z", "'z' is constant, or collinear"),
        (
            lambda d: d.assign(lib=d["lib"] * (1 - d["lab_inc"])),
            "~ lab_inc",
            "where every party stood",
        ),
        (lambda d: d.head(2), "~ 1", "Too few districts"),
        (lambda d: d.assign(lib=0), "~ 1", "'lib' stood in only 0"),
        (lambda d: d.assign(lib=d["lab"]), "~ 1", "fixed exactly"),
    ],
)
def test_bad_input(england, estimator, change, formula, message):
    with pytest.raises(InputError, match=message):
        estimator(change(england), PARTIES, formula)


def test_a_new_category_is_refused(england):
    fit = multiparty.fit(
        england.assign(kind=np.where(england["con_inc"], "a", "b")), PARTIES, "~ kind"
    )
    with pytest.raises(InputError, match="must be one of"):
        fit.expected({"kind": "c"})
