"""The examples in the book's prose pages print what a closed form gives."""

import ast
import io
import re
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, special, stats

import mtq

BOOK = Path(__file__).parents[1] / "book"


@cache
def printed(page):
    """Run a page, and return the numbers that it prints under each heading, as text."""
    names, found = {}, {}
    for section in (BOOK / page).read_text(encoding="utf-8").split("\n## "):
        with redirect_stdout(io.StringIO()) as out:
            for code in re.findall(r"```\{code-cell\} python\n(.*?)```", section, re.DOTALL):
                exec(code, names)
        if numbers := re.findall(r"\d+(?:\.\d*)?(?:e[-+]\d+)?", out.getvalue()):
            found[section.partition("\n")[0]] = numbers
    return found


def assert_rounded(texts, values):
    for text, value in zip(texts, values, strict=True):
        digits, _, power = text.partition("e")
        last_place = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
        assert float(text) == pytest.approx(value, abs=0.51 * last_place, rel=0)


def filled(rate, service, t):
    """Return the mean at t of a queue that starts empty, with constant arrivals."""
    return -rate / service * np.expm1(-service * t)


def cycle(t):
    """Return the long-run mean of the shop with sinusoidal arrivals."""
    return 400 + (60 * np.exp(1j * np.pi * t / 12) / (0.25 + 1j * np.pi / 12)).imag


def covariance(lag):
    """Return the autocovariance of the calls, whose arrival rate forgets at rate 4."""
    spread = 150**2 * 3 / 16
    return 87.5 / 2 * np.exp(-2 * lag) + spread * (2 * np.exp(-2 * lag) - np.exp(-4 * lag)) / 12


def in_ward(t):
    return 10 * integrate.quad(STAY.sf, 0, t)[0]


def crowd():
    rates = np.diag(np.full(31, 10.0), 1) + np.diag([*range(1, 31), 0], -1)  # 31 absorbs
    rates[:31, 0] += 0.5
    return linalg.expm(2 * (rates - np.diag(rates.sum(axis=1))))[0, 31]


def mirrored(fail, repair, flood=0):
    """Return the chance that two sites are ever down together, within five years."""
    rates = [[-2 * fail - flood, 2 * fail], [repair, -repair - fail - flood]]
    return 1 - linalg.expm(5 * np.array(rates))[0].sum()


AT_NINE = cycle(9) - cycle(0) * np.exp(-9 / 4)
STAY = stats.lognorm(0.7, scale=5)
FAIL, REBUILD = 0.00405, 365 / 6.5
EVICTED = filled(100, 0.1, 24)
RECIPES = {
    "A formula for all rates": [100 * 2 / 2.1 / 0.6],
    "Batches": [25, (25 + 5) / 0.4, 25, (45 + 5) / 0.4],
    "Independent fates": [8, 160 / 2.375 + 8 - 64],
    "Births": [50, 50 * 36 / 11],
    "Events at set times": [
        *[filled(100, 0.1, 12), 50, filled(100, 0.1, 12) + 50 * np.exp(-1.2)],
        *[0, EVICTED, EVICTED],
    ],
    "Rates that follow the clock": [9, filled(10, 0.25, 9) + filled(80, 0.25, 1), 9, AT_NINE],
    "The long-run cycle": [cycle(np.arange(24)).argmax(), cycle(np.arange(24)).max(), 2400],
    "Go on from an earlier result": [13, AT_NINE / np.e, AT_NINE / np.e],
    "Correlation over time": covariance(np.array([0, 0.5, 2])) / covariance(0),
    "Any duration": [
        in_ward(7),
        *[10, (6 + 14 * np.exp(-5)) / (0.8 + 0.2 * np.exp(-5))],
        *[-np.expm1(-1e-6)] * 2,
    ],
    "Start from now": [
        in_ward(3) + 20 * STAY.sf(3) + sum(STAY.sf(age + 3) / STAY.sf(age) for age in (14, 2.5))
    ],
    "The law of one thing": [
        *[50, stats.poisson.sf(50, in_ward(5)), 50, stats.poisson.sf(50, in_ward(7))],
        *[20, stats.poisson.sf(20, 70 - in_ward(7))],
    ],
    "A rare chance": [crowd()],
    "A shock that fails several sites": [mirrored(0.1, 50), mirrored(0.1, 50, flood=0.001)],
    "Many like components": [2.8432896577e-2],  # from the chain of the number of dead disks
    "Mean time to data loss": [(11 * FAIL**2 + 7 * FAIL * REBUILD + 2 * REBUILD**2) / 6 / FAIL**3],
}


def test_every_recipe_has_a_known_answer():
    apart = {"A billion files", "Disks that wear out", "Fit rates to counts"}
    assert set(printed("howto/model-it.md")) == {*RECIPES, *apart}


def test_new_disks_that_wear_out_lose_less_than_those_that_do_not_age():
    found = [float(x) for x in printed("howto/model-it.md")["Disks that wear out"]]
    assert found == pytest.approx([8.556e-4, mirrored(1 / 9.02745, REBUILD)], rel=0.02)


@pytest.mark.parametrize("heading", RECIPES)
def test_a_recipe_prints_its_known_answer(heading):
    assert_rounded(printed("howto/model-it.md")[heading], RECIPES[heading])


def test_the_two_readings_of_a_rebuild_differ_200_fold():
    whole, none, each, error = printed("howto/model-it.md")["A billion files"]
    assert_rounded([whole, none], [6.1497886722e-11, (-np.expm1(-FAIL)) ** 3])

    def fatal(second, third):
        """Return the chance that some file has reached neither disk that failed before."""
        return (1 - third) * -np.expm1(-1e9 * np.exp(-REBUILD * (2 * third - second)))

    expected = 6 * FAIL**3 * integrate.dblquad(fatal, 0, 1, 0, lambda third: third)[0]
    assert abs(float(each) - expected) < 4 * float(error) < 0.25 * expected
    assert 150 < expected / float(whole) < 250


def test_the_fit_is_that_of_the_closed_form():
    model = mtq.Model(["mrna"], ["on", "off"])
    model.arrive("mrna", 40, when="on")
    model.leave("mrna", 0.35)
    model.jump(["on", "off"], ["off", "on"], rate=1)
    k = mtq.simulate(model.build(), t=50, paths=500, seed=1).queue("mrna")

    def cost(make, decay):  # a beta mixture of Poisson laws
        a, mean = 1 / decay, make / decay
        mixing = special.betaln(a + k, a) - special.betaln(a, a)
        kummer = np.log(special.hyp1f1(a, 2 * a + k, mean))
        return -(stats.poisson.logpmf(k, mean) + mixing + kummer).sum()

    best = optimize.minimize(lambda x: cost(*x), [40, 0.35], method="Nelder-Mead")

    def excess(make):
        other = optimize.minimize_scalar(lambda x: cost(make, x), bounds=(make / 150, make / 80))
        return other.fun - best.fun - 1.92

    ends = [optimize.brentq(excess, best.x[0], end) for end in (20, 80)]
    assert_rounded(printed("howto/model-it.md")["Fit rates to counts"], [*best.x, *ends])


def test_the_tutorial_prints_every_result_when_pasted_into_a_file():
    text = (BOOK / "tutorial.md").read_text(encoding="utf-8")
    cells = re.findall(r"```\{code-cell\} python\n(?:---.*?---\n)?(.*?)```", text, re.DOTALL)
    last = [ast.parse(cell).body[-1] for cell in cells]
    calls = {ast.unparse(line.value.func) for line in last if isinstance(line, ast.Expr)}
    assert calls == {"print", "plt.show"}


def test_a_brief_state_does_not_give_independent_fates():
    # The chance to survive the state is uniform on (0, 1), and the same for all 100 customers.
    tied = 100 / 6 + 100**2 / 12
    expected = [1, 50, tied, 1000, 50, tied, 50, 100 / 4]
    assert_rounded(printed("closing.md")["Where the model ends"], expected)
