"""A way to the event that sampling does not force is bounded, or else the chance is refused."""

import pytest
from scipy import stats
from small_networks import network

import mtq


def right_or_refused(truth, *question, **options):
    try:
        found = mtq.chance(*question, **options)
    except mtq.LimitError as refusal:
        assert "too rare to be seen" in str(refusal) or "too few" in str(refusal)
    else:
        assert found.value == pytest.approx(truth, abs=4 * found.error, rel=0.02)


@pytest.mark.parametrize(
    ("batch", "level", "truth"),
    [(stats.zipf(2), 1e6, 6.1e-7), (stats.yulesimon(1.5), 1e5, 4.3e-8)],
)
def test_the_far_tail_of_a_batch(batch, level, truth):
    net = network(
        ("arrive", "q", 1, {"batch": batch, "count": "n"}),
        ("jump", 0, 0, 1e-9, {"add": {"q": 10**8}, "count": {"n": 1e8}}),
    )
    right_or_refused(truth, net, 1, "n", level, seed=1)


@pytest.mark.parametrize("switch", [False, True])
def test_a_rare_step_out_of_a_queue_that_few_are_in(switch):
    """With a `switch`, the step is possible only after a jump of rate 1e-2."""
    net = network(
        ("move", "a", "b", 1e-7),
        ("leave", "b", 1),
        ("move", "b", "c", 1e-5, {"when": "y" if switch else None}),
        ("spawn", "c", "c", 1e-3),
        ("jump", "x", "y", 1e-2),
        ("jump", None, None, 1e-9, {"move": {"a": "c"}}),
        queues="abc",
        states="xy",
    )
    right_or_refused(2.4e-8 if switch else 3.68e-6, net, 1, "c", initial=[10**7, 0, 0], seed=2)
