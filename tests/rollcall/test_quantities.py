import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

from votelab import DataWarning, InputError, rollcall

ROW = {"a": 0.5, "b": 0, "c": 1}


@pytest.fixture(scope="module", params=[(50, 40), (30, 60)], ids=["more members", "more votes"])
def data(simulate_roll_calls, request):
    return simulate_roll_calls(*request.param)


@pytest.fixture(scope="module")
def sampled(data):
    return rollcall.fit(*data, chains=2)


@pytest.mark.slow
def test_conditional_chances_follow_from_the_draws(data, sampled):
    rows, posterior = data[0].iloc[::37], sampled.to_arviz().posterior
    for (_, row), (_, ours) in zip(
        rows.iterrows(), sampled.predict(rows, conditional=True).iterrows(), strict=True
    ):
        eta = posterior["Intercept"] + sum(posterior[name] * row[name] for name in "abc")
        eta += posterior["member_intercept"].sel(member=row["member"])
        chance = ndtr(eta + posterior["vote_intercept"].sel(vote=row["vote"])).to_numpy()
        wanted = [chance.mean(), *np.quantile(chance, [0.025, 0.975])]
        np.testing.assert_allclose(ours[["mean", "lower", "upper"]], wanted, atol=1e-6)


@pytest.mark.parametrize(("link", "inverse"), [("probit", ndtr), ("logit", expit)])
def test_laplaces_conditional_chance_uses_the_modes(data, link, inverse):
    table, fit = data[0], rollcall.fit(*data, method="laplace", link=link)
    eta = fit.params.iloc[0] + table[list("abc")] @ fit.params.iloc[1:]
    for factor in ("member", "vote"):
        eta += table[factor].map(fit.intercepts(factor)["mean"])
    np.testing.assert_allclose(fit.predict(conditional=True)["mean"], inverse(eta))


def test_laplaces_conditional_intervals_are_near_the_posteriors(data, sampled):
    ours = rollcall.fit(*data, method="laplace").predict(conditional=True)
    theirs = sampled.predict(conditional=True)
    assert (ours["sd"] / theirs["sd"]).median() == pytest.approx(1, abs=0.07)
    assert (ours - theirs)[["lower", "upper"]].abs().mean().max() < 0.015


def test_an_unknown_vote_is_averaged_over(sampled):
    draws, own = sampled.draws, sampled.to_arviz().posterior["member_intercept"].sel(member=3)
    eta = draws["Intercept"] + 0.5 * draws["a"] + draws["c"] + own.to_numpy()
    averaged = ndtr(eta / np.sqrt(1 + draws["variance[vote]"])).mean()
    row = ROW | {"member": "3.0"}
    with pytest.warns(DataWarning, match="no vote 'next'.*new vote: 1"):
        unseen = sampled.predict(row | {"vote": "next"}, conditional=True)
    blank = sampled.predict(row | {"vote": [None, 2]}, conditional=True)
    for table in (unseen, blank, sampled.predict(row, conditional=True)):
        assert table["mean"][0] == pytest.approx(averaged)
    at_zero = sampled.predict(row, average=False, conditional=True)
    assert at_zero["mean"][0] == pytest.approx(ndtr(eta).mean())
    with pytest.raises(InputError, match="needs the member in 'member'"):
        sampled.predict(ROW, conditional=True)


@pytest.mark.slow
@pytest.mark.parametrize("conditional", [False, True])
def test_any_number_of_rows_in_any_order(simulate_roll_calls, conditional):
    data = simulate_roll_calls()
    fit = rollcall.fit(*data, method="laplace")
    many = data[0].sample(51_000, replace=True, random_state=0)
    many["c"] = np.linspace(2, -2, len(many))
    few = many.iloc[::-5000]
    whole = fit.predict(many, conditional=conditional).iloc[::-5000]
    pd.testing.assert_frame_equal(whole, fit.predict(few, conditional=conditional))


def test_a_member_and_vote_are_known_by_any_of_their_names(simulate_roll_calls):
    table = simulate_roll_calls()[0]
    raw = pd.DataFrame({"icpsr": table["member"], "group": "R", "cast": table["defect"]})
    raw = raw.assign(congress=table["vote"] // 20, roll=table["vote"] % 20)
    key = ["congress", "roll"]
    marked = rollcall.defections(raw, "icpsr", vote=key, choice="cast", yes=1, no=0)
    rows, fit = marked.table.head(), rollcall.fit(marked, method="laplace")
    wanted = fit.predict(marked, conditional=True).head()
    assert wanted["mean"].nunique() == 5
    as_at_source = rows.drop(columns="vote").rename(columns={"member": "icpsr"})
    pd.testing.assert_frame_equal(fit.predict(as_at_source, conditional=True), wanted)
    by_key = rollcall.fit(marked, vote=key, method="laplace")
    pd.testing.assert_frame_equal(by_key.predict(rows.drop(columns=key), conditional=True), wanted)


def test_a_day_is_known_however_it_is_written(simulate_roll_calls):
    table = simulate_roll_calls()[0]
    table["vote"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(table["vote"], "D")
    fit, day = rollcall.fit(table, method="laplace"), pd.Timestamp("2020-01-03")
    each = [fit.predict({"vote": [x]}, conditional=True) for x in (day, day.date(), "2020-01-03")]
    assert pd.concat(each)["mean"].nunique() == 1


@pytest.mark.parametrize(
    ("roll", "choice", "key"),
    [("roll", "vote", ["roll"]), ("vote", "cast", ["congress", "vote"])],
    ids=["the choice", "a part of the key"],
)
def test_a_column_called_vote_may_be_something_else(simulate_roll_calls, roll, choice, key):
    table = simulate_roll_calls()[0]
    raw = table[["member"]].assign(group="R", congress=table["vote"] // 20)
    raw[roll], raw[choice] = table["vote"], table["defect"]
    marked = rollcall.defections(raw, vote=key, choice=choice, yes=1, no=0)
    fit = rollcall.fit(marked, method="laplace")
    wanted = fit.predict(conditional=True)["mean"].to_numpy()
    lined = raw[raw.groupby(roll)[choice].transform("mean") != 0.5]
    for new in (lined, marked.table):
        np.testing.assert_allclose(fit.predict(new, conditional=True)["mean"], wanted)


def test_part_of_a_key_is_refused_unless_it_is_a_covariate(simulate_roll_calls):
    table = simulate_roll_calls()[0]
    raw = table[["member", "defect"]].rename(columns={"defect": "cast"})
    raw = raw.assign(group="R", congress=table["vote"] // 20, roll=table["vote"] % 20)
    marked = rollcall.defections(raw, vote=["congress", "roll"], choice="cast", yes=1, no=0)
    fit, row = rollcall.fit(marked, "defect ~ congress", method="laplace"), {"member": 3}
    with pytest.raises(InputError, match=r"lack 'congress'.*remove 'roll'"):
        rollcall.fit(marked, method="laplace").predict(row | {"roll": 2}, conditional=True)
    any_vote = fit.predict(row | {"congress": 1, "vote": None}, conditional=True)
    pd.testing.assert_frame_equal(fit.predict(row | {"congress": 1}, conditional=True), any_vote)


def test_a_word_is_not_taken_for_a_switch(sampled):
    with pytest.raises(InputError, match="average must be True or False"):
        sampled.predict(average="no")
    with pytest.raises(InputError, match="average must be True or False"):
        sampled.effect(None, None, average="no")


@pytest.mark.filterwarnings("ignore:.*kept apart")
@pytest.mark.parametrize("levels", [("v2", "v2.0"), ("C", "c"), ("A", "A*")])
def test_levels_that_look_alike_stay_apart_in_predictions(simulate_roll_calls, levels):
    table = simulate_roll_calls()[0]
    table["g"] = np.where(table["c"] > 0, *levels)
    fit = rollcall.fit(table, "defect ~ g", method="laplace")
    fitted = fit.predict()["mean"]
    assert fitted.nunique() == 2
    np.testing.assert_allclose(fit.predict(table)["mean"], fitted)
    for level in levels:
        own = fitted[table["g"] == level].iloc[0]
        assert fit.predict({"g": level})["mean"].item() == pytest.approx(own)


@pytest.mark.filterwarnings("ignore:.*kept apart")
@pytest.mark.parametrize("names", [("v2", "v2.0"), ("C", "c"), ("A", "A*")])
def test_members_that_look_alike_keep_their_own_intercepts(simulate_roll_calls, names):
    table = simulate_roll_calls()[0]
    table["member"] = [names[m] if m < 2 else f"no. {m}" for m in table["member"]]
    fit = rollcall.fit(table, method="laplace")
    rows = pd.concat([table[table["member"] == names[0]], table[table["member"] == names[1]][:1]])
    wanted = fit.predict(conditional=True).loc[rows.index]
    pd.testing.assert_frame_equal(fit.predict(rows, conditional=True), wanted)


def test_new_rows_may_be_in_any_encoding(simulate_roll_calls, tmp_path):
    table = simulate_roll_calls()[0].rename(columns={"a": "věk"})
    fit, path = rollcall.fit(table, "defect ~ věk", method="laplace"), tmp_path / "new.csv"
    table.to_csv(path, encoding="cp1250", index=False)
    np.testing.assert_allclose(fit.predict(path, encoding="cp1250"), fit.predict())
    assert fit.effect(None, path, encoding="cp1250")["mean"] == pytest.approx(0)
