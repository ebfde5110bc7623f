import numpy as np
import pandas as pd
import pytest

from votelab import InputError, multiparty
from votelab.multiparty._likelihood import from_scatter, to_scatter


def test_scatter_parameters_are_those_of_equation_10():
    sigma1, sigma2, rho = np.exp(0.3), np.exp(-1), (np.exp(1.4) - 1) / (np.exp(1.4) + 1)
    cross = rho * sigma1 * sigma2
    ours = to_scatter(np.array([0.3, -1, 0.7]), 2)
    np.testing.assert_allclose(ours, [[sigma1**2, cross], [cross, sigma2**2]])
    free = np.random.default_rng(0).normal(size=15)
    np.testing.assert_allclose(from_scatter(to_scatter(free, 5)), free)


@pytest.mark.parametrize("nu", [6, np.inf])
def test_the_density_integrates_to_one_and_regions_cover(nu):
    law = multiparty.LogisticT({"a": 5, "b": 3, "c": 2}, [[0.2, 0.05], [0.05, 0.15]], nu)
    a, b = np.meshgrid(*[np.linspace(0, 1, 401)[1:-1]] * 2)
    grid = pd.DataFrame({"a": a.ravel(), "b": b.ravel()}).eval("c = 1 - a - b").query("c > 1e-9")
    assert np.exp(law.logpdf(grid)).sum() / 400**2 == pytest.approx(1, abs=1e-3)
    covered = law.coverage(law.sample(100_000))
    np.testing.assert_allclose(covered, covered.index, atol=0.005)
    assert law.coverage(law.region(0.8), [0.7999, 0.8001]).to_list() == [0, 1]


def test_a_labelled_scatter_is_read_by_its_labels():
    centre, numbers = {"con": 45, "lab": 35, "lib": 20}, [[0.3, 0.1], [0.1, 0.2]]
    for rows in (["lab", "con"], None):
        law = multiparty.LogisticT(centre, pd.DataFrame(numbers, rows, ["lab", "con"]))
        assert law.scatter.loc["con", "con"] == 0.2
    assert multiparty.LogisticT(centre, pd.DataFrame(numbers)).scatter.loc["con", "con"] == 0.3
    with pytest.raises(InputError, match="Check reference="):
        multiparty.LogisticT(centre, pd.DataFrame(numbers, ["lab", "lib"], ["lab", "lib"]))
