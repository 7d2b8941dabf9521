"""The call: shapes, seeds, the choice of method, tallies, progress and refusals."""

import pickle

import numpy as np
import pytest
from simulation_cases import METHODS, assert_mean, one_queue, retrial, two_site

import mtq
from mtq._base import parallel
from mtq._network import beginning
from mtq._simulation import run
from mtq._simulation.costs import Plan
from mtq._simulation.flat import FlatNetwork
from mtq._simulation.walk import Job

both = pytest.mark.parametrize("method", METHODS)


@both
def test_one_time_has_no_time_axis(method):
    x = mtq.simulate(retrial(), 1, 50, 1, method=method)
    assert (x.t, x.paths, x.method, x.seed) == (1, 50, method, 1)
    assert x.population.shape == (50, 2) and x.state.shape == x.total["lost"].shape == (50,)
    assert x.population.dtype == x.total["lost"].dtype == np.int64
    assert np.allclose(x.mean, x.population.mean(axis=0))
    assert np.allclose(x.standard_error, x.population.std(axis=0, ddof=1) / 50**0.5)
    arrived = x.total["arrived"]
    assert x.total_mean["arrived"] == pytest.approx(arrived.mean())
    assert x.total_standard_error["arrived"] == pytest.approx(arrived.std(ddof=1) / 50**0.5)


@both
def test_times_come_back_in_the_order_given(method):
    options = {"seed": 1, "initial": {"pool": 7}, "state": "down", "method": method}
    x = mtq.simulate(retrial(), [2, 0, 1, 2], 30, **options)
    ordered = mtq.simulate(retrial(), [0, 1, 2], 30, **options)
    assert (x.population == ordered.population[[2, 0, 1, 2]]).all()
    assert (x.total["lost"] == ordered.total["lost"][[2, 0, 1, 2]]).all()
    assert (x.population[1] == [0, 7]).all() and (x.state[1] == 1).all()
    assert x.mean.shape == x.standard_error.shape == (4, 2) and x.total_mean["lost"].shape == (4,)
    assert mtq.simulate(retrial(), [1], 30, **options).population.shape == (1, 30, 2)


@both
@pytest.mark.parametrize("t", [0, 1e-300, 5, 1.7e308])
def test_a_network_in_which_nothing_happens(method, t):
    assert (mtq.simulate(one_queue(0, 0), t, 3, initial=[4], method=method).population == 4).all()


@both
def test_seeds(method):
    def run(seed):
        return mtq.simulate(retrial(), 1, 20, seed, method=method)

    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    unseeded = run(None)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
    assert (run(unseeded.seed).population == unseeded.population).all()
    assert (run(1).population != run(2).population).any()
    assert run(None).seed != unseeded.seed
    rng = np.random.default_rng(5)
    assert run(rng).seed == run(np.random.default_rng(5)).seed != run(rng).seed


def test_blocks_of_paths_are_not_repeats():
    arrived = mtq.simulate(two_site(1e14), 1e-3, 40_000, 1, method="leap").total["arrived"]
    assert len(np.unique(arrived)) > 39_000


def test_results_are_frozen_pickle_and_print():
    times = np.array([2.0, 1.0])
    model = mtq.Model(["<b>"])
    model.arrive(0, 5, count="<i>")
    x = mtq.simulate(model.build(), times, 10, 1)
    times[0] = 9
    for result in (x, pickle.loads(pickle.dumps(x))):
        assert result.t.tolist() == [2, 1] and (result.population == x.population).all()
        for array in (result.t, result.population, result.state, result.total["<i>"]):
            assert not array.flags.writeable
    assert f"{x.mean[0, 0]:.6g} ± {x.standard_error[0, 0]:.2g}" in repr(x)
    assert "&lt;b&gt;" in x._repr_html_() and "<i>" not in x._repr_html_()


def test_one_path_has_no_standard_error():
    x = mtq.simulate(retrial(), 1, 1, 1)
    assert "1 path" in repr(x)
    with pytest.raises(mtq.ModelError, match="at least 2"):
        _ = x.standard_error


def test_auto_takes_the_cheaper_method():
    assert mtq.simulate(retrial(1e6), 1, 100).method == "leap"
    assert mtq.simulate(retrial(0.1, stations=6, failure=1), 1, 100).method == "gillespie"


def test_auto_keeps_usage_while_it_is_cheap_or_asked_for():
    assert mtq.simulate(two_site(20), 2, 100).total["usage"].dtype == float
    assert mtq.simulate(two_site(20), 2, 100, tallies="lost").total.keys() == {"lost"}
    x = mtq.simulate(two_site(), 2, 1000)
    assert x.method == "leap" and "usage" not in x.total and "not simulated" in repr(x)
    for totals in (x.total, x.total_mean, pickle.loads(pickle.dumps(x)).total):
        with pytest.raises(mtq.ModelError, match=r"'usage'.*method='gillespie'"):
            totals["usage"]
    with pytest.raises(mtq.LimitError, match="'gillespie' needs"):
        mtq.simulate(two_site(1e12), 2, tallies=["usage"])


def test_tallies_that_were_left_out_or_misspelt():
    x = mtq.simulate(retrial(), 1, 5, tallies=["arrived"])
    with pytest.raises(mtq.ModelError, match="add it to `tallies`"):
        x.total["lost"]
    with pytest.raises(mtq.ModelError, match="did you mean 'arrived'"):
        x.total["arived"]


@pytest.mark.parametrize(("back", "possible"), [("night", True), ("day", False)])
def test_leap_counts_a_move_unless_it_is_on_a_cycle_within_a_state(back, possible):
    model = mtq.Model(["home", "work"], ["day", "night"])
    model.move("home", "work", 2, when="day", count="trips")
    model.move("work", "home", 3, when=back)
    model.jump([0, 1], [1, 0], 1)
    net, options = model.build(), {"initial": [9, 0], "method": "leap", "tallies": "trips"}
    if possible:
        trips = mtq.simulate(net, 3, 3000, 1, **options).total["trips"]
        assert_mean(trips, mtq.transient(net, 3, [9, 0]).total["trips"])
    else:
        with pytest.raises(mtq.ModelError, match="a customer can repeat"):
            mtq.simulate(net, 3, **options)


def test_a_network_too_wide_to_leap():
    net = mtq.Network.from_arrays(np.full((1, 700), 0.01), None, np.ones((1, 700)))
    x = mtq.simulate(net, 1, 200, 1)
    assert x.method == "gillespie"
    assert_mean(x.population.sum(axis=1), 7 * (1 - np.exp(-1)))
    with pytest.raises(mtq.LimitError, match="method='gillespie'"):
        mtq.simulate(net, 1, method="leap")


@both
@pytest.mark.parametrize("factor", [2, 2**53])
def test_integer_overflow_by_cloning(method, factor):
    with pytest.raises(mtq.LimitError, match="integer overflow: queue '0'"):
        mtq.simulate(one_queue(0, 0, [(1, factor)]), 200, 5, initial=[1000], method=method)


def test_overflow_of_arrivals_counts_only_what_is_kept():
    with pytest.raises(mtq.LimitError, match="integer overflow"):
        mtq.simulate(one_queue(1e300, 0), 1e300, 5)
    net = retrial(1e12, failure=0)
    with pytest.raises(mtq.LimitError, match="integer overflow"):
        mtq.simulate(net, 1e6, 5)
    assert_mean(mtq.simulate(net, 1e6, 500, 1, tallies="lost").queue("station"), 1e12)


def test_jobs_that_would_not_end_are_refused():
    with pytest.raises(mtq.LimitError, match=r"more than a day.*method='leap'"):
        mtq.simulate(one_queue(1e12, 1), 1, method="gillespie")
    with pytest.raises(mtq.LimitError, match=r"more than a day.*jumps less often"):
        mtq.simulate(one_queue(1, 1, [(1e12, 0)]), 1)
    with pytest.raises(mtq.LimitError, match="fewer paths"):
        mtq.simulate(retrial(), 1, paths=10**12)


def run_a_block(net, t, paths, method, initial=None, state=0, patience=100):
    """Run as `simulate` does once its pilot has seen no danger, with early second looks."""
    start = beginning(net, initial, state)
    job = Job(FlatNetwork(net, ()), np.array([t], float), start.population, start.law)
    return run.block(job, Plan(method, paths, 1, 1), paths, 1, 0, patience=patience)[0]


def test_a_rare_endless_path_that_the_pilot_missed():
    net = mtq.Network.from_arrays([[0], [1e12]], None, [[0], [0]])
    with pytest.raises(mtq.LimitError, match="more than a day"):
        run_a_block(net, 1, 1000, "gillespie", state=[0.99, 0.01])


def test_growth_that_the_pilot_underrated():
    with pytest.raises(mtq.LimitError, match="more than a day"):
        run_a_block(one_queue(1, 0.1, [(1, 2)]), 30, 100, "gillespie", patience=500)


@both
def test_fast_rates_and_long_horizons_are_not_refused_for_themselves(method):
    assert not mtq.simulate(one_queue(0, 1e9), 1e18, 5, initial=[300], method=method).mean.any()
    assert mtq.simulate(retrial(1, repair=1e12), 20, 5, method=method).paths == 5
    assert not run_a_block(one_queue(0, 1e9), 1e18, 5, method, initial=[300])[..., 0].any()
    assert run_a_block(retrial(1, repair=1e12), 20, 5, method).shape[1] == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t": -1}, "t is -1"),
        ({"t": []}, "non-empty"),
        ({"paths": 0}, "paths is 0"),
        ({"paths": 2.5}, "paths is 2.5"),
        ({"seed": -1}, "seed is -1"),
        ({"seed": "x"}, "seed is 'x'"),
        ({"method": "gilespie"}, "did you mean 'gillespie'"),
        ({"tallies": "lots"}, "did you mean 'lost'"),
        ({"tallies": 3}, "tallies is 3"),
        ({"initial": [0.5, 0]}, "whole number"),
        ({"state": "dwn"}, "did you mean 'down'"),
        ({"executor": 4}, "executor is of type int"),
        ({"progress": "yes"}, "progress is 'yes'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(mtq.ModelError, match=message):
        mtq.simulate(retrial(), **{"t": 1} | options)


@pytest.mark.parametrize(
    ("progress", "quiet", "shown"),
    [(None, 1e9, False), (None, -1, True), (True, 1e9, True), (False, -1, False)],
)
def test_progress_bar(progress, quiet, shown, monkeypatch, capsys):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", quiet)
    mtq.simulate(retrial(), 1, 10, progress=progress)
    mtq.sweep(dict, {"a": [1, 2]}, progress=progress)
    out, err = capsys.readouterr()
    assert not out and bool(err) == shown
    assert ("simulate: 100%" in err and "sweep: 100%" in err) == shown


def test_auto_is_not_misled_by_a_network_that_starts_empty():
    model = mtq.Model(["waiting", "cached"])
    model.arrive("waiting", 20)
    model.move("waiting", "cached", 6)
    model.jump(0, 0, 40, move={"cached": "waiting"})
    assert mtq.simulate(model.build(), 20, paths=10, seed=1).method == "leap"
