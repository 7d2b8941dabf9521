"""The chance of an event: its value, the honesty of its error, its cost and its refusals."""

import pickle
import re
from unittest import mock

import chance_cases as known
import numpy as np
import pytest
from chance_cases import KNOWN, Known
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from law_by_hand import ByHand, built, random_calls
from scipy import stats

import mtq


def assert_near(found, truth, rtol=0.05):
    assert 0 < found.error <= rtol * found.value
    assert abs(found.value - truth) <= 4 * found.error


@pytest.mark.parametrize("case", [known.anyone_lost, known.peak, known.by_the_clock, known.births])
def test_a_small_chain_is_solved_exactly(case):
    found = case().chance()
    assert found.method == "exact" and found.error <= 1e-10 * found.value
    assert found.value == pytest.approx(case().truth, rel=1e-10, abs=0)


def test_the_two_mirrors_are_sampled():
    case = known.two_mirrors()
    assert case.truth == pytest.approx(1.218e-8, abs=5e-12)
    assert case.chance(seed=1).method == "sampled"
    assert_near(case.chance(seed=1, rtol=0.005), case.truth, 0.005)


@pytest.mark.parametrize("case", [*KNOWN.values(), known.rare_move])
def test_sampling_finds_the_known_chance(case):
    assert_near(case().sampled(seed=2), case().truth)


@pytest.mark.parametrize("name", ["two mirrors", "three mirrors", "scattered"])
def test_the_error_is_one_standard_error(name):
    case, seeds = KNOWN[name](), 50
    found = [case.sampled(seed=seed) for seed in range(seeds)]
    scores = np.array([(c.value - case.truth) / c.error for c in found])
    assert abs(scores.mean()) < 3.5 / seeds**0.5
    assert 0.001 < stats.chi2.cdf(scores @ scores, seeds) < 0.999


@settings(max_examples=6, phases=[Phase.generate])  # a seed does not shrink
@given(st.integers(0, 10**6))
def test_sampling_agrees_with_the_chain_by_hand_for_every_event(seed):
    calls, t, initial = random_calls(seed), 1, (2, 1)
    chain, net = ByHand(calls, most=3), built(calls)
    law = chain.law(t, initial)
    leak = 1 - law.sum()
    for of, count, above, ever in [
        ("z", chain.z, 0, False),
        ("z", chain.z, 2, False),
        (["a", "b"], chain.a + chain.b, 2, False),
        ("b", chain.b, 1, True),
    ]:
        least = law @ (count > above)
        least = 1 - leak - chain.law(t, initial, count <= above).sum() if ever else least
        if least > 1e-3:
            found = Known(net, (t, of, above), {"initial": initial, "ever": ever}, 0).sampled(
                seed=1
            )
            assert least - 4 * found.error <= found.value <= least + leak + 4 * found.error


def test_ever_above_zero_counts_those_who_have_left_again():
    model = mtq.Model(["a", "b"], ["calm", "storm"])
    model.jump("calm", "storm", 1e-9, scatter={"a": {"a": 1 - 1e-9, "b": 1e-9}})
    model.leave("b", 100)
    case = Known(model.build(), (2, "b"), {"initial": [10**9, 0], "ever": True}, 0)
    assert_near(case.sampled(seed=1), 2e-9 * -np.expm1(-1))


def test_a_rare_jump_whose_harm_shows_only_later_is_followed():
    model = mtq.Model(["a", "b"], ["x", "y"])
    model.jump("x", "y", 1e-6)
    model.jump("y", "x", 5, add={"a": 3})
    model.move("a", "b", 2, when="x")
    model.move("b", "a", 1)
    case = Known(model.build(), (3, "b", 5), {"initial": [5, 0], "ever": True}, 0)
    assert case.chance().method == "exact"
    assert_near(case.sampled(seed=1, rtol=0.1), case.chance().value, 0.1)


def test_a_large_loss_at_two_sites_agrees_with_plain_simulation():
    net = known.two_sites().net
    seen = mtq.simulate(net, 2, 40_000, 1, tallies="lost").total["lost"] > 6000
    found = mtq.chance(net, 2, "lost", 6000, rtol=0.02, seed=1)
    assert abs(found.value - seen.mean()) < 4 * np.hypot(found.error, seen.std() / 200)


def work(case):
    sampler = case.sampler(seed=1)
    assert_near(sampler.answer("it happens"), case.truth)
    return sampler.work


def test_the_work_grows_neither_with_the_customers_nor_with_the_rarity():
    usual = work(known.two_mirrors(1e-3, 1000))
    assert work(known.two_mirrors(1e-3, 10**15)) < 2 * usual
    assert work(known.two_mirrors(1e-60, 1000)) < 2 * usual


def test_a_seed_repeats_the_answer():
    case = known.two_mirrors()
    assert case.chance(seed=5) == case.chance(seed=5) != case.chance(seed=6)
    assert pickle.loads(pickle.dumps(found := case.chance())) == found


def test_only_what_cannot_happen_has_chance_zero():
    net, start = known.two_mirrors().net, {"initial": {0: 10**9}}
    for arguments, options in [
        ((10, "lost"), {}),
        ((0, "lost"), start),
        ((10, "lost", 10**9), start),
        ((10, "usage"), {}),
    ]:
        found = mtq.chance(net, *arguments, **options)
        assert (found.value, found.error, found.method) == (0, 0, "exact")
    assert mtq.chance(net, 10, "usage", -1).value == 1
    assert_near(mtq.chance(net, 1e-6, "lost", seed=1, **start), 1e-20)
    with pytest.raises(mtq.LimitError, match="too small for floating point"):
        mtq.chance(known.anyone_lost().net, 2, "q", 400)


def test_a_level_that_is_passed_at_the_start_is_sure():
    case = Known(known.peak().net, (2, "q", 12), {"initial": [13], "ever": True}, 1)
    assert case.chance().value == case.sampled(seed=1).value == 1


def test_a_tolerance_out_of_reach_is_refused_with_what_is_known():
    case = known.two_mirrors()
    with pytest.raises(mtq.LimitError, match="rtol = 1e-07 cannot be met") as refusal:
        case.chance(rtol=1e-7, seed=1)
    value, error = re.search(r"gives (\S+) with .* of (\S+),", str(refusal.value)).groups()
    assert abs(float(value) - case.truth) < 4 * float(error) < case.truth / 5


def test_an_event_that_no_path_sees_is_refused_with_a_bound():
    model = mtq.Model(["q"])
    model.leave("q", 1)
    model.integrate("stay", "q")
    with pytest.raises(mtq.LimitError, match="too few sampled paths.*at most 0.0053"):
        mtq.chance(model.build(), 2000, "stay", 1000, initial=[5], seed=1)


def test_an_estimate_that_an_unseen_step_would_spoil_is_refused():
    """Paths find the jump that fills the queue, but not the far likelier birth that does."""
    model = mtq.Model(["parent", "q"])
    model.jump(0, 0, 1e-12, add={"q": 100})
    model.spawn("parent", "q", 1e-8, batch=100)
    case = Known(model.build(), (1, "q", 50), {"initial": [1, 0]}, 1.0001e-8)
    with pytest.raises(mtq.LimitError, match="too rare to be seen may add up to 1e-08"):
        case.sampled(seed=1)
    assert case.chance().value == pytest.approx(case.truth, rel=1e-6, abs=0)


def test_a_network_too_large_for_a_value_function_is_refused_unless_the_event_is_common(
    monkeypatch,
):
    monkeypatch.setattr("mtq._rare.importance.ValueFunction", mock.Mock(side_effect=mtq.LimitError))
    assert_near(known.anyone_lost().sampled(seed=1), known.anyone_lost().truth)
    with pytest.raises(mtq.LimitError, match="too rare to be seen"):
        known.two_mirrors().sampled(seed=1)


def test_it_prints_the_event_and_the_kind_of_error():
    exact, sampled = known.peak().chance(), known.two_mirrors().chance(seed=1)
    for text in (repr(exact), exact._repr_html_()):
        assert "is ever above 12 by t = 2" in text and "0.144714" in text and "at most" in text
    assert "one standard error" in repr(sampled) and float(sampled) == sampled.value


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t": -1}, "t is -1"),
        ({"of": "lots"}, "lost"),
        ({"above": np.nan}, "above"),
        ({"above": [1, 2]}, "above"),
        ({"ever": "yes"}, "ever"),
        ({"rtol": 0}, "rtol"),
        ({"seed": -1}, "seed"),
        ({"initial": [-1]}, "initial"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(mtq.ModelError, match=message):
        mtq.chance(known.peak().net, **{"t": 2, "of": "q"} | options)
