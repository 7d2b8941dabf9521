import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mtq
from mtq.design import greatest_rate, least_rate, loss_fraction

RETRIAL = {"arrival": 100, "service": 1, "retry": 2, "renege": 2}


def retrial_loss(failure, repair):
    return loss_fraction(mtq.models.retrial(**RETRIAL, failure=failure, repair=repair))


def storage_loss(premium, repair):
    net = mtq.models.two_site_storage(
        arrival=1e4, premium=premium, copy=24, failure=0.1, repair=repair
    )
    return loss_fraction(net, 2)


def test_least_repair_rate_of_the_retrial_queue():
    found = least_rate(lambda repair: retrial_loss(0.1, repair), 0.1)
    assert found.status == "met"
    assert found.rate == pytest.approx(2.1514700289, rel=1e-10)
    assert found.value == retrial_loss(0.1, found.rate) <= 0.1


def test_a_target_below_the_floor_is_never_met():
    found = least_rate(lambda repair: retrial_loss(0.1, repair), 0.01)
    assert (found.status, found.rate) == ("never", None)
    assert found.value == pytest.approx(1 / 21, rel=1e-12)


def test_greatest_failure_rate_of_the_retrial_queue():
    found = greatest_rate(lambda failure: retrial_loss(failure, 0.5), 0.01)
    assert found.rate == pytest.approx(0.0037342997643, rel=1e-10)


@pytest.mark.parametrize(
    ("premium", "status", "rate"),
    [
        (0.4, "never", None),
        (0.5, "met", 12.64665277),
        (0.6, "met", 1.059578779),
        (0.7, "met", 0.3204221751),
        (0.9, "always", 0),
    ],
)
def test_least_repair_rate_of_the_storage_system(premium, status, rate):
    found = least_rate(lambda repair: storage_loss(premium, repair), 0.05, bounds=(0, 24))
    assert (found.status, found.rate) == (status, rate and pytest.approx(rate, rel=1e-9))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(-14, 14), st.floats(0.2, 6))
def test_thresholds_at_every_scale(exponent, power):
    scale = 10**exponent
    least = least_rate(lambda x: (scale / x) ** power, 1)
    greatest = greatest_rate(lambda x: (x / scale) ** power, 1)
    for found in (least, greatest):
        assert found.rate == pytest.approx(scale, rel=1e-11, abs=0)
        assert found.value <= 1


def test_always_met_gives_the_bound():
    assert greatest_rate(lambda x: x / (1 + x), 2).rate == math.inf
    assert greatest_rate(lambda x: x, 9, bounds=(1, 3)).rate == 3
    assert least_rate(lambda x: -x, 0, bounds=(2, 3)).rate == 2
    assert least_rate(lambda x: x / x, 1).rate == 0


def test_bounds_are_respected_and_may_coincide():
    def within(x):
        assert 0.3 <= x <= 0.7
        return 1 - x

    assert least_rate(within, 0.5, bounds=(0.3, 0.7)).rate == pytest.approx(0.5)
    assert least_rate(within, 0.1, bounds=(0.7, 0.7)).status == "never"
    assert least_rate(lambda x: x, 1, bounds=(0, 0)).status == "always"


def test_only_zero_meets_a_limit_of_zero():
    found = greatest_rate(lambda failure: retrial_loss(failure, 2), 0)
    assert (found.status, found.rate) == ("met", 0)


def test_plateau_and_step():
    assert least_rate(lambda x: max(3 - x, 1), 1).rate == pytest.approx(2, rel=1e-11)
    assert greatest_rate(math.floor, 4).rate == pytest.approx(5, rel=1e-11)


def test_an_unstable_network_misses_the_target():
    def mean(service):
        net = mtq.Network.from_arrays([[1]], None, [[service]], [(0, 0, 3, [[2]])])
        return mtq.stationary(net).mean[0]

    assert least_rate(mean, 10).rate == pytest.approx(3.1, rel=1e-10)


@pytest.mark.parametrize("measure", [lambda x: (x - 3) ** 2, lambda x: x, math.sin])
def test_a_result_that_does_not_fall_is_refused(measure):
    with pytest.raises(mtq.ModelError, match=r"must fall.*narrow the bounds"):
        least_rate(measure, 0.5)


@pytest.mark.parametrize(
    ("measure", "limit", "bounds", "message"),
    [
        (0.3, 1, (0, 1), "measure is of type float"),
        (abs, math.nan, (0, 1), "limit is nan"),
        (abs, "0.1", (0, 1), "limit is '0.1'"),
        (abs, 1, (2, 1), "bounds: high is 1"),
        (abs, 1, (-1, 1), "bounds: low is -1"),
        (abs, 1, 24, "bounds is 24"),
        (lambda x: math.nan, 1, (0, 1), "result at .* is nan"),
        (lambda x: [x, x], 1, (0, 1), "one real number"),
    ],
)
def test_bad_input(measure, limit, bounds, message):
    with pytest.raises(mtq.ModelError, match=message):
        greatest_rate(measure, limit, bounds=bounds)


def test_answers_print_and_pickle():
    met, never = greatest_rate(abs, 2), greatest_rate(abs, -1)
    assert pickle.loads(pickle.dumps(met)) == met
    assert "rate   2" in repr(met)
    assert "never met" in never._repr_html_()


def test_overflow_far_past_the_threshold_does_not_end_the_search():
    def mean(doubling):
        net = mtq.Network.from_arrays([[0]], None, [[1]], [(0, 0, doubling, [[2]])])
        return mtq.transient(net, 5, initial=[1]).mean[0]

    assert mtq.design.greatest_rate(mean, math.exp(5)).rate == pytest.approx(2)


def test_losing_everyone_is_always_within_a_limit_of_one():
    def loss(failure):
        rates = {"arrival": 100, "service": 1, "retry": 2, "renege": 2, "repair": 0.5}
        return mtq.design.loss_fraction(mtq.models.retrial(failure=failure, **rates))

    assert mtq.design.greatest_rate(loss, 1).status == "always"


@pytest.mark.parametrize(
    ("search", "measure", "limit"),
    [
        (mtq.design.least_rate, lambda x: 9 / x + 0.01 * x, 0.62),
        (mtq.design.greatest_rate, lambda x: 0.06 / (x + 1e-9) + 1.5 * x, 0.62),
        (mtq.design.least_rate, lambda x: 1 / (1 + x) + (15 < x < 30), 1.02),
    ],
)
def test_a_dip_or_a_hump_between_two_probes_is_found(search, measure, limit):
    with pytest.raises(mtq.ModelError, match="the result must"):
        search(measure, limit, bounds=(0, 40))
