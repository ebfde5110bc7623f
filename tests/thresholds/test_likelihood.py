import numpy as np
import pytest

from votelab.thresholds._likelihood import Prior, SufficientStatistics, evaluate, plain_loglik


@pytest.mark.parametrize("params", [(3.5, 1, 1.2), (-1, 2, 0.8), (30, 10, 2)])
def test_the_fast_likelihood_is_the_plain_one(fit, params):
    elections = fit._elections
    rows = zip(elections.percent, elections.seats, strict=True)
    plain = sum(plain_loglik(votes, seats, *params) for votes, seats in rows)
    fast = evaluate(SufficientStatistics.of(elections), np.array([params], float), Prior())
    assert fast.loglik[0] == pytest.approx(plain)
