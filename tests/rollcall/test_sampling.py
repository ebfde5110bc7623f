"""A sampled fit says when the prior decided it, and survives its own diagnostics."""

import os
import subprocess
import sys

import pytest

from votelab import ConvergenceWarning, DataWarning, InputError, rollcall
from votelab.rollcall import Prior, _sampling

SHORT = {"chains": 2, "draws": 150, "burn": 30}
pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")


@pytest.fixture(scope="module")
def table(simulate_roll_calls):
    rows = simulate_roll_calls(40, 40)[0]
    return rows.assign(year=2015 + rows["vote"] % 5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mcmc", "gibbs"])
@pytest.mark.parametrize(
    ("right", "prior", "named"),
    [
        ("I(c / 100000)", None, "c / 100000"),
        ("I(c / 10000)", None, "c / 10000"),  # the data have most of the weight, but are far off
        ("I(c / 10000)", Prior(variance=2e5), "c / 10000"),  # and so with a prior of one's own
        ("year + I(year**2)", None, "Intercept"),
        ("a + c", Prior(variance={"c": 1e-4}), r"\['c'\]"),
    ],
)
def test_a_prior_that_outweighs_the_data_is_named(table, method, right, prior, named):
    with pytest.warns(DataWarning, match=f"prior outweighs the data for .*{named}"):
        fit = rollcall.fit(table, f"defect ~ {right}", method=method, prior=prior, **SHORT)
    assert "prior outweighs" in repr(fit)


@pytest.mark.parametrize(
    ("right", "prior"),
    [
        ("a + I(c * 100000) + year", None),
        ("a + c", Prior(variance=1)),
        ("I(c / 100000)", Prior(variance=1e14)),
    ],
)
def test_a_prior_that_does_not_is_not(table, right, prior):
    assert "prior" not in repr(rollcall.fit(table, f"defect ~ {right}", prior=prior, **SHORT))


def test_the_draws_survive_a_failure_in_the_diagnostics(table, monkeypatch):
    sound = rollcall.fit(table, **SHORT)
    monkeypatch.setattr(_sampling, "import_arviz", lambda: 1 / 0)
    with pytest.warns(ConvergenceWarning, match="draws were kept.*ZeroDivisionError"):
        fit = rollcall.fit(table, **SHORT)
    assert fit.params.equals(sound.params)
    assert not fit.converged
    assert "could not be checked" in repr(fit)
    assert fit.diagnostics.isna().all(axis=None)


@pytest.mark.slow
def test_a_home_that_cannot_be_written_to_costs_nothing(table, tmp_path):
    table.to_csv(path := tmp_path / "votes.csv")
    home = str(path / "home")  # not even the superuser can make a folder inside a file
    program = (
        "import os, sys; from votelab import rollcall\n"
        "changed = []\n"
        "sys.addaudithook(lambda event, args: event == 'os.putenv' and changed.append(args[0]))\n"
        "fit = rollcall.fit(sys.argv[1], chains=2)\n"
        "print(fit.converged, {b'HOME', b'XDG_CACHE_HOME'}.isdisjoint(changed))"
    )
    settings = os.environ | {"HOME": home, "XDG_CACHE_HOME": home}
    done = subprocess.run(
        [sys.executable, "-c", program, path], env=settings, capture_output=True, text=True
    )
    assert done.stdout.split() == ["True", "True"], done.stderr


def test_every_separated_coefficient_is_named(table):
    loyal = table["defect"] == 0
    rows = table.assign(y=1 * (loyal & (table["member"] < 3)), z=1 * (loyal & (table["vote"] < 3)))
    with pytest.warns(DataWarning, match="outweighs the data for 'y', 'z':"):
        rollcall.fit(rows, "defect ~ a + y + z", prior=Prior(variance=100), **SHORT)


@pytest.mark.parametrize("method", ["mcmc", "laplace"])
def test_a_reference_category_that_never_defects_is_shown(table, method):
    rows = table.assign(party=[["A", "B", "C"][m % 3] for m in table["member"]])
    rows.loc[rows["party"] == "A", "defect"] = 0
    count = sum(rows["party"] == "A")
    with pytest.raises(InputError, match=f"'Intercept'.*in {count} rows.*row \\d+, party = A\\."):
        rollcall.fit(rows, "defect ~ party + c", method=method)


def test_starts_must_have_names(table):
    with pytest.raises(InputError, match="start must be a dict"):
        rollcall.fit(table, start=[1, 2])
    with pytest.raises(InputError, match="starts as a dict"):
        rollcall.sensitivity(rollcall.fit(table, **SHORT), starts=[1])
