"""Rare events and large networks: no stall, no silent zero, and cost that follows the events."""

import tracemalloc

import pytest
from scipy import stats
from simulation_cases import assert_law, assert_mean, retrial

import mtq
from mtq._simulation import flat


def mirrors(locations, **rates):
    return mtq.models.storage(locations=locations, arrival={}, **rates)


def in_a_row(size):
    model = mtq.Model([f"q{n}" for n in range(size)])
    model.arrive(0, 10, count="in")
    for n in range(size - 1):
        model.move(n, n + 1, 1)
    model.leave(size - 1, 1)
    return model.build()


def test_an_event_that_no_path_saw_is_not_printed_as_sure():
    net = mirrors(3, failure=0.02, repair=365, copy=365)
    x = mtq.simulate(net, 10, 1000, 1, {"on 0,1,2": 10**9})
    assert not x.total["lost"].any()
    for text in (repr(x), x._repr_html_()):
        assert "0 on every path" in text and "no path saw" in text and "0 ± 0" not in text
        assert "below 0.003 (95% confidence)" in text and "not bound the mean" in text
    assert "every path" not in repr(mtq.simulate(retrial(100, failure=2), 1, 100, 1))


def rare_failure():
    return mirrors(2, failure=3e-5, repair=52, copy=1000), {"initial": [10**6, 0, 0]}


def rare_start():
    net = mtq.Network.from_arrays([[0], [1e7]], None, [[1], [1]])
    return net, {"state": [0.9999, 0.0001]}


def rare_batch():
    model = mtq.Model(["q"])
    model.arrive("q", 1e-4, batch=10**7)
    model.leave("q", 100)
    return model.build(), {}


def rare_visitor_of_a_fast_cycle():
    model = mtq.Model(["idle", "a", "b"])
    model.move("idle", "a", 1e-5)
    model.move("a", "b", 1e7)
    model.move("b", "a", 1e7)
    return model.build(), {"initial": [3, 0, 0]}


def two_rare_steps():
    model = mtq.Model(["q"], ["calm", "warning", "storm"])
    model.jump(["calm", "warning"], ["warning", "storm"], 0.01)
    model.arrive("q", 1e7, when="storm")
    return model.build(), {}


@pytest.mark.parametrize(
    "case", [rare_failure, rare_start, rare_batch, rare_visitor_of_a_fast_cycle, two_rare_steps]
)
def test_auto_is_not_fooled_by_a_rare_busy_stretch(case):
    net, start = case()
    for tallies in (None, [name for name in net.tallies if name == "lost"]):
        assert mtq.simulate(net, 5, 2000, 1, tallies=tallies, **start).method == "leap"


def test_a_rare_stretch_that_is_not_busy_costs_no_tally():
    x = mtq.simulate(rare_failure()[0], 5, 2000, 1, [100, 0, 0])
    assert x.method == "gillespie" and "usage" in x.total


def test_queues_that_nobody_has_reached_are_not_looked_at(monkeypatch):
    asked, rates = [], flat.Rates.__call__

    def counted(self, state, events=slice(None)):
        found = rates(self, state, events)
        asked.append(found.shape[1] * (len(state) > 8))
        return found

    monkeypatch.setattr(flat.Rates, "__call__", counted)
    x = mtq.simulate(in_a_row(1000), 10, 300, 1)
    assert 10 < max(asked) < 40
    assert_mean(x.population[:, :15], 10 * stats.poisson.sf(range(15), 10))


@pytest.mark.parametrize("method", ["auto", "leap", "gillespie"])
def test_many_states_with_one_event_each_take_linear_memory(method):
    size = 4000
    model = mtq.Model(["q"], [f"s{i}" for i in range(size)])
    for i in range(size):
        model.arrive("q", 3, when=i)
        model.jump(i, (i + 1) % size, 2)
    net = model.build()
    tracemalloc.start()
    x = mtq.simulate(net, 2, 1000, 1, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * size**2  # a quarter of one dense table
    assert_law(x.queue(0), stats.poisson.pmf(range(30), 6))
    assert_law(x.state, stats.poisson.pmf(range(30), 4))


def test_a_leap_follows_600_queues_and_not_601():
    assert mtq.simulate(in_a_row(600), 0.01, 2, 1, method="leap").method == "leap"
    with pytest.raises(mtq.LimitError, match="more than 600"):
        mtq.simulate(in_a_row(601), 0.01, 2, 1, method="leap")
