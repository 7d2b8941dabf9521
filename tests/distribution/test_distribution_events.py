"""Random networks with every kind of event: each way to a law against the chain by hand."""

import numpy as np
from chance_cases import exceedance
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from law_by_hand import ByHand, built, random_calls

import mtq

few = settings(max_examples=settings().max_examples // 3, phases=[Phase.generate])
seeds = st.integers(0, 10**6)
times = st.sampled_from([0.125, 0.5, 0.875, 1.0, 1.7])
starts = st.lists(st.integers(0, 2), min_size=2, max_size=2)
tols = st.sampled_from([1e-2, 1e-4, 1e-10])
kinds = st.sampled_from(["any", "alone", "singly", "alike"])
ROUNDING = 1e-13


def sums(chain):
    return [("a", chain.a), ("b", chain.b), (["a", "b"], chain.a + chain.b)]


def assert_within_error(law, found, exact, tol):
    """The chain by hand is short of the truth by its own leak, and nowhere above it."""
    size = max(len(found), len(exact))
    found, exact = (np.pad(x, (0, size - len(x))) for x in (found, exact))
    leak = 1 - exact.sum()
    assert leak < 1e-2
    assert np.abs(found - exact).sum() <= law.error + leak + ROUNDING
    assert np.maximum(exact - found, 0).sum() <= law.error + ROUNDING
    assert law.error <= tol


@few
@given(seeds, kinds, times, starts, tols)
def test_the_joint_law_and_its_sums(seed, kind, t, initial, tol):
    calls = random_calls(seed, kind)
    net, chain = built(calls), ByHand(calls, top=15)
    exact = chain.law(t, initial)
    law = mtq.distribution(net, t, initial, tol=tol)
    assert_within_error(law, np.append(*chain.placed(law)), exact, tol)
    for of, count in sums(chain):
        law = mtq.distribution(net, t, initial, tol=tol, of=of)
        assert_within_error(law, law.marginal(of), np.bincount(count, exact), tol)


@few
@given(seeds, kinds, times, starts, tols)
def test_the_law_of_a_tally(seed, kind, t, initial, tol):
    calls = random_calls(seed, kind)
    chain = ByHand(calls, top=13, most=6)
    law = mtq.distribution(built(calls), t, initial, tol=tol, of="z")
    found = np.bincount(np.minimum(law.population[:, 0], 6), law.probability)
    assert_within_error(law, found, np.bincount(chain.z, chain.law(t, initial)), tol)


@few
@given(seeds, kinds, tols)
def test_the_stationary_law_and_its_sums(seed, kind, tol):
    calls = random_calls(seed, kind, timed=False)
    net, chain = built(calls), ByHand(calls, top=22)
    exact, slack = chain.stationary()
    law = mtq.distribution(net, None, tol=tol)
    assert np.abs(chain.placed(law)[0] - exact).sum() <= law.error + slack
    for of, count in sums(chain):
        law = mtq.distribution(net, None, tol=tol, of=of)
        found = np.pad(law.marginal(of), (0, 23))[:23]
        assert np.abs(found - np.bincount(count, exact)).sum() <= law.error + slack


@few
@given(seeds, kinds, times, starts, st.integers(0, 5))
def test_exceedance_at_a_time_and_ever(seed, kind, t, initial, above):
    calls = random_calls(seed, kind)
    net, chain = built(calls), ByHand(calls, top=13, most=above + 1)
    exact = chain.law(t, initial)
    leak = 1 - exact.sum()
    for of, count in [*sums(chain), ("z", chain.z)]:
        never = chain.law(t, initial, alive=count <= above).sum()
        for ever, least in [(False, exact @ (count > above)), (True, 1 - never - leak)]:
            value, error = exceedance(net, t, of, above, ever=ever, initial=initial)
            assert least - error - ROUNDING <= value <= least + leak + error + ROUNDING
            assert error <= 1e-6 * value
