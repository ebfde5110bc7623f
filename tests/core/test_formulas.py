"""A formula means what it would in R, or is refused with its cause."""

import numpy as np
import pandas as pd
import pytest

from votelab import InputError, multiparty, rollcall
from votelab._io.design import Design
from votelab._io.sheet import Sheet

TABLE = pd.DataFrame(
    {
        "x": [1.0, 4, 2, 8, 5, 7],
        "pop.dens": [3, 1, 4, 1, 5, 9],
        "code": pd.Categorical([10, 20, 30] * 2, [5, 10, 20, 30]),
        "rooms": ["1", "2", "3+"] * 2,
        "flag": [True, False] * 3,
        "side": pd.array(list("ababab"), dtype="string"),
    }
)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(1 + 2*x^2)", 1 + 2 * TABLE["x"] ** 2),
        ("{x ^ -1}", 1 / TABLE["x"]),
        ("np.log(`pop.dens`^0.5)", np.log(TABLE["pop.dens"]) / 2),
        ("I(`pop.dens`^(1/2) + (side == '^2'))", np.sqrt(TABLE["pop.dens"])),
        ("I((1000 * `pop.dens`)^6)", (1000.0 * TABLE["pop.dens"]) ** 6),
    ],
)
def test_powers_bind_as_in_r(term, expected):
    np.testing.assert_allclose(Design(f"~ {term}", Sheet(TABLE)).matrix[:, 1], expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        *((f, r"Write I\(x\*\*2\)") for f in ("x + x**2", "x^2", "x*x", "x + x:x", "(x)^3")),
        ("np.log(x)^2", "Write I"),
        ("x - flag", "removes a term that is not there"),
        ("I(x ^ flag)", "a power or an either-or"),
        ("x + one", "one has only one value"),
        ("c.x#c.x", "x:z for x#z"),
        ("I(1e200 * x)", "too large"),
        ("x*flag*x", "Write I"),
        ("I((x > 2) + (x > 5))", "sum of two conditions"),
        ("sqrt(x)", "np.sqrt"),
        ("i.side", r"C\(x\) for i.x"),
        ("factor(side)", r"C\(x\) for i.x"),
        ("x + I(2 * x + 1e9)", "collinear"),
        ("x + offset(log(x))", "No model takes an offset"),
        ("cbind(x, flag)", r"no cbind\(\)"),
        *((f, "A dot cannot stand for the other columns") for f in (".", "x + .", ". - x", ".^2")),
        *((f, "write `pop.dens`") for f in ("I(pop.dens^2)", "log(pop.dens)", "C(pop.dens)")),
        ("I(`pop.dens` == 1 & flag)", "a comparison needs brackets"),
        ("I(x > 1 & x < 5)", r"\(x > 0\) & \(z > 0\)"),
        ("relevel(side, 'b')", "contr.treatment"),
        ("as.numeric(flag)", "R's functions cannot be used"),
        ("I(x - mean(x))", r"center\(x\)"),
        ("I(x %in% c(1, 2))", "isin"),
        ("poly(x, 2, raw=TRUE)", "True and False"),
        ("log(x, 2)", "log2"),
        ("s(x)", "no smooth terms"),
        ("d$x", "Write x for data"),
    ],
)
def test_a_term_never_vanishes(formula, message):
    with pytest.raises(InputError, match=message):
        Design(f"~ {formula}", Sheet(TABLE.assign(one="a"))).check_rank()


@pytest.mark.parametrize(
    ("formula", "width"),
    [
        ("(x + flag)^2", 4),
        ("0 + x", 1),
        ("x - 1", 1),
        ("x - 0", 2),
        ("x*flag - flag", 3),
        ("x + x", 2),
        ("pop.dens * x", 4),
        ("I(x.abs() * .5)", 2),
        ("C(side, contr.treatment('b'))", 2),
        ("bs(x, df=4)", 5),
        ("log2(x) + log10(`pop.dens`)", 3),
        ("I(x.isin([1, 2])) + I(~(x > 4))", 3),
    ],
)
def test_operators_on_terms_still_work(formula, width):
    assert len(Design(f"~ {formula}", Sheet(TABLE)).names) == width


def test_cbind_is_named_on_the_left_side():
    table = TABLE.assign(member=range(6), vote=1)
    with pytest.raises(InputError, match=r"no cbind\(\)"):
        rollcall.fit(table, "cbind(x, flag) ~ side")
    with pytest.raises(InputError, match=r"no cbind\(\)"):
        multiparty.fit(table, ["x", "pop.dens"], "cbind(x, flag) ~ side")
