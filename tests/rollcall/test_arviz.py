"""ArviZ 0.x and 1.x both work. .ci/versions runs this file under each."""

import numpy as np
import pytest
import xarray

from votelab import rollcall
from votelab.rollcall._sampling import diagnose, import_arviz

arviz = import_arviz()
OLD = arviz.__version__.startswith("0.")


@pytest.fixture(scope="module")
def fit(simulate_roll_calls):
    rows = simulate_roll_calls(40, 40)[0]
    rows = rows.assign(chain=rows["a"], vote_intercept=rows["vote"] % 2)
    return rollcall.fit(rows, "defect ~ chain + vote_intercept + I(c / 2)", chains=2)


def test_the_export_has_the_installed_versions_type_and_every_draw(fit):
    exported = fit.to_arviz()
    assert isinstance(exported, arviz.InferenceData if OLD else xarray.DataTree)
    renamed = {
        "chain": "coefficient[chain]",
        "vote_intercept": "coefficient[vote_intercept]",
        "I(c / 2)": "I(c / 2)" if OLD else "I(c ÷ 2)",
    }
    for name, draws in fit.draws.items():
        assert np.array_equal(exported.posterior[renamed.get(name, name)], draws)
    for factor in ("member", "vote"):
        means = exported.posterior[f"{factor}_intercept"].mean(["chain", "draw"]).to_series()
        expected = fit.intercepts(factor).iloc[:, 0]
        assert means.to_dict() == pytest.approx(expected.to_dict(), abs=1e-5)


def test_arviz_summarises_the_export_as_the_fit_does(fit):
    theirs = arviz.summary(fit.to_arviz(), var_names=["Intercept"], round_to=6).loc["Intercept"]
    assert theirs["mean"] == pytest.approx(fit.params["Intercept"], abs=1e-5)
    for name, ours in fit.diagnostics.loc["Intercept"].drop("ess_tail").items():
        assert theirs[name] == pytest.approx(ours, rel=1e-3)


def test_diagnostics_do_not_depend_on_the_version():
    rng = np.random.default_rng(0)
    drifting = rng.normal(size=(4, 500)).cumsum(axis=1) / 10 + rng.normal(size=(4, 500))
    table = diagnose({"drifting": drifting, "stuck": np.zeros((4, 500))})
    # From ArviZ 0.23's rhat and ess, with their defaults.
    assert table.loc["drifting"].tolist() == pytest.approx([1.3456116, 9.3779967, 21.0105717])
    assert np.isnan(table.loc["stuck", "r_hat"])
