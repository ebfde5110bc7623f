import numpy as np
import pandas as pd
import pytest
from scipy import stats

from votelab import ConvergenceWarning, DataWarning, InputError, multiparty
from votelab.multiparty._imputation import _constraint as constraint


def with_gaps(data, seed=0):
    rng = np.random.default_rng(seed)
    return data.assign(
        x=data["x"].mask(rng.random(len(data)) < 0.2), z=data["x"] + rng.normal(size=len(data))
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "bootstrap"},
        {"nu": np.inf},
        {"joint": True},
        {"patterns": True},
        {"patterns": True, "joint": True, "method": "bootstrap"},
        {"method": "emis"},
        {"absence": "weak", "method": "emis"},
        {"ridge": 5},
    ],
)
def test_observed_values_stay_and_imputed_rows_meet_the_constraint(simulate, options):
    data, parties = simulate(4, 300, 0.4)
    data = with_gaps(data)
    result = multiparty.impute(data, parties, "~ x", m=3, auxiliary=["z"], **options)
    stood, full = data[parties] > 0, (data[parties] > 0).all(axis=1)
    assert result.trace.diff().min() > -1e-8
    for table in result.datasets:
        shares = table[parties]
        np.testing.assert_allclose(shares[full], data[parties][full], rtol=1e-14)
        np.testing.assert_allclose(shares.sum(axis=1), 1)
        assert (shares.where(~stood, 0).max(axis=1) < shares.where(stood).min(axis=1)).all()
        assert table["x"].notna().all()
        assert table["x"][data["x"].notna()].equals(data["x"].dropna())
        assert table["z"].equals(data["z"])
    assert abs(result.fit().params["p0: x"] - 0.5) < 4 * result.fit().bse["p0: x"]


def test_a_table_too_large_to_draw_at_once_is_drawn_in_parts(simulate, monkeypatch):
    monkeypatch.setattr(constraint, "_MOST_CELLS", 1000)
    data, parties = simulate(3, 150, 0.3)
    result = multiparty.impute(data, parties, "~ x", m=5)
    first = result.rejections.index[0]
    assert len({table.loc[first, "p0"] for table in result.datasets}) == 5
    assert (result.rejections["tries"] >= 1).all()


def test_an_improbable_district_does_not_stall(england):
    data = england.assign(con=england["con"].mask(england.index == england["con"].idxmax(), 0))
    with pytest.warns(DataWarning, match="takes 'con' to be last"):
        result = multiparty.impute(data, ["con", "lab", "lib"], "~ con_lag + lab_lag", nu=np.inf)
    row = england["con"].idxmax()
    assert result.rejections["stalled"][row] == 1
    assert all(t["con"][row] < t.loc[row, ["lab", "lib"]].min() for t in result.datasets)
    assert "Gibbs" in repr(result)


def test_a_users_check_is_met_or_the_districts_are_named(simulate):
    data, parties = simulate(3, 100, 0.3)
    result = multiparty.impute(
        data, parties, check=lambda shares, stood: (stood | (shares < 0.22)).all(axis=1)
    )
    assert max(t[parties].where(data[parties] == 0).max(axis=None) for t in result.datasets) < 0.22
    assert result.failing().is_monotonic_decreasing
    row = result.rejections.index[0]
    with pytest.raises(InputError, match=rf"1 districts, such as rows \[{row}\]"):
        multiparty.impute(data, parties, m=2, check=lambda shares, _: shares.index != row)


def test_with_nothing_missing_the_analysis_is_maximum_likelihood(simulate):
    data, parties = simulate(3, 3000)
    pooled, direct = (
        multiparty.impute(data, parties, "~ x").fit(),
        multiparty.fit(data, parties, "~ x"),
    )
    np.testing.assert_allclose(pooled.params, direct.params.iloc[:4], atol=1e-5)
    np.testing.assert_allclose(pooled.bse, direct.bse.iloc[:4], rtol=0.03)
    np.testing.assert_allclose(pooled.expected({"x": 1}), direct.expected({"x": 1}), atol=1e-5)
    assert pooled.missing_information.max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["emis", "bootstrap"])
def test_pooled_intervals_cover_when_the_assumptions_hold(method):
    """Absence depends on x alone, and the absent party would almost surely have come last."""
    truth, covered = np.array([3, 1, 3.2, 0.8]), []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        x, errors = (
            rng.normal(size=200),
            stats.multivariate_t([0, 0], 0.05 * (np.eye(2) + 1), 5).rvs(200, rng),
        )
        data = pd.DataFrame(
            np.exp(truth[::2] + np.outer(x, truth[1::2]) + errors), columns=["a", "b"]
        )
        data = data.assign(c=1.0 * (x < 0.4), x=x)
        limits = (
            multiparty.impute(data, list("abc"), "~ x", 5, seed, method=method).fit().conf_int()
        )
        covered.append((limits["lower"] < truth) & (truth < limits["upper"]))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.04)


@pytest.mark.slow
def test_collapsed_weights_are_reported_and_the_bootstrap_takes_any_size(simulate):
    data, parties = simulate(13, 200, 0.3)
    one, two = (
        multiparty.impute(data, parties, "~ x", m=3, method="bootstrap", n_jobs=n) for n in (1, 2)
    )
    assert "approximates full information" in repr(one.fit())
    pd.testing.assert_frame_equal(one.datasets[2], two.datasets[2])
    with pytest.warns(ConvergenceWarning, match="too few"):
        assert multiparty.impute(data, parties, "~ x", m=3, method="emis").ess < 15


def test_more_parties_than_the_data_support_get_a_ridge_or_a_message(simulate):
    data, parties = simulate(13, 10)
    data.loc[0, "p12"] = 0
    result = multiparty.impute(data, parties, m=2)
    assert "ridge prior" in repr(result)
    assert result.fit().simulate_expected({}, 10).mean.sum().sum() == pytest.approx(1)
    with pytest.raises(InputError, match="Raise ridge"):
        multiparty.impute(data, parties, m=2, ridge=0)


def test_overimputation_covers(simulate):
    table = multiparty.impute(*simulate(3, 600), "~ x").overimpute()
    assert table["covered"].mean() == pytest.approx(0.9, abs=0.025)


def test_the_export_lets_other_software_repeat_the_analysis(simulate, tmp_path):
    data, parties = simulate(3, 80, 0.3)
    data.assign(name="=A1", code="007").to_csv(
        tmp_path / "in.csv", sep=";", decimal=",", index=False
    )
    result = multiparty.impute(tmp_path / "in.csv", parties, "~ x", m=4)
    result.to_csv(tmp_path / "out.csv")
    saved, slopes, variances = pd.read_csv(tmp_path / "out.csv", dtype={"code": str}), [], []
    assert saved.loc[0, ["name", "code"]].to_list() == ["'=A1", "007"]
    for _, rows in saved.groupby("imputation"):
        line, cov = np.polyfit(
            rows["x"], rows["log_ratio_p0"], 1, w=rows["imputation_weight"] ** 0.5, cov=True
        )
        slopes.append(line[0])
        variances.append(cov[0, 0])
    fit = result.fit()
    assert fit.params["p0: x"] == pytest.approx(np.mean(slopes))
    total = fit.inflation * np.mean(variances) + 1.25 * np.var(slopes, ddof=1)
    assert fit.bse["p0: x"] == pytest.approx(np.sqrt(total))


@pytest.mark.parametrize("name", ["lib_inc", "con_lag"])
def test_one_missing_covariate_changes_little(england, name):
    parties, formula = ["con", "lab", "lib"], "~ con_lag + lab_lag + lib_inc"
    whole = multiparty.impute(england, parties, formula).fit()
    gap = multiparty.impute(
        england.assign(**{name: england[name].mask(england.index == 9)}), parties, formula
    ).fit()
    assert (abs(gap.params - whole.params) < whole.bse / 3).all()
    np.testing.assert_allclose([gap.nu, *gap.bse], [whole.nu, *whole.bse], rtol=0.1)


@pytest.mark.parametrize("formula", ["~ I(x**2)", "~ x:z", "~ C(x)"])
def test_a_function_of_an_incomplete_covariate_is_refused(simulate, formula):
    data, parties = simulate(3, 100)
    with pytest.raises(InputError, match="column of its own"):
        multiparty.impute(with_gaps(data), parties, formula)


@pytest.mark.parametrize("name", ["p0", "x"])
def test_a_column_to_fill_in_may_not_be_in_the_index(simulate, name):
    table, parties = simulate(3, 60, 0.3)
    with pytest.raises(InputError, match=f"'{name}' is in the index. Use reset_index"):
        multiparty.impute(with_gaps(table).set_index(name), parties, "~ x")


def test_completed_tables_keep_their_layout_and_share_nothing(simulate):
    table, parties = simulate(3, 60, 0.3)
    table[parties] = (1000 * table[parties]).round().astype("Int64")
    table = with_gaps(table).assign(name="seat")[["p2", "z", "x", "p0", "name", "p1"]]
    first, second = multiparty.impute(table, parties, "~ x", m=2).datasets
    assert list(first) == list(table)
    full, known = (table[parties] > 0).all(axis=1), table["x"].notna()
    shares = table[parties].div(table[parties].sum(axis=1), axis=0).astype(float)
    pd.testing.assert_frame_equal(first.loc[full, parties], shares[full])
    np.testing.assert_allclose(first["x"][known], table["x"][known])
    first.loc[0, "z"] = 99
    pd.testing.assert_frame_equal(second[["z", "name"]], table[["z", "name"]])


def test_units_and_auxiliary_variables_leave_a_complete_analysis_alone(simulate):
    data, parties = simulate(3, 300)
    data = data.assign(people=(data["x"] + 5) * 1e7, z=np.log(data["p0"]))
    formula = "~ people + I(people**2)"
    pooled, direct = (
        multiparty.impute(data, parties, formula, auxiliary="z").fit(),
        multiparty.fit(data, parties, formula),
    )
    np.testing.assert_allclose(
        [*pooled.params, pooled.nu], [*direct.params.iloc[:6], direct.nu], rtol=5e-3
    )
