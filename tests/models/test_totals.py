"""The lumped totals against the full networks, closed forms and mpmath."""

import doctest
import math
from collections import defaultdict
from functools import partial

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mtq
from mtq.models import Modulated, PhaseType, _totals, retrial_totals, storage_totals

PAPER = {"arrival": 100, "service": 1, "retry": 2, "renege": 2, "failure": 0.1, "repair": 2}
DISKS = {"files": 1e9, "failure": 0.02, "repair": 365, "copy": 365, "t": 10}
RUSH = Modulated([5, 40], [[-1, 1], [3, -3]])

rates = st.just(0.0) | st.floats(-3, 3).map(lambda x: 10**x)
horizons = st.lists(rates, min_size=1, max_size=3)


def agree(ours, theirs, rtol=1e-9):
    assert list(ours) == list(theirs)
    for name in theirs:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=rtol, err_msg=name)


def both_routes(totals):
    """Solve a small system as such, and then as large ones are."""
    yield totals()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_totals, "_FEW", 0)
        patch.setattr(_totals, "DENSE", 0)
        yield totals()


@given(st.integers(1, 4), st.lists(rates, min_size=7, max_size=7), st.booleans(), horizons)
def test_stations_against_the_network(stations, values, bursts, t):
    given = dict(zip([*PAPER, "routing"], values, strict=True), stations=stations)
    given |= {"arrival": RUSH} if bursts else {}
    full = mtq.transient(mtq.models.retrial(**given), t).total
    for total in both_routes(partial(retrial_totals, **given, t=t)):
        agree(total, full)


@given(st.integers(1, 4), st.integers(0, 3), st.lists(rates, min_size=5, max_size=5), horizons)
def test_locations_against_the_network(locations, spare, values, t):
    arrival, *others = values
    arrival = RUSH if arrival > 10 else arrival
    given = dict(zip(["failure", "repair", "copy", "deletion"], others, strict=True))
    given |= {"locations": locations, "needed": max(locations - spare, 1)}
    net = mtq.models.storage(**given, arrival={tuple(range(locations)): arrival})
    full = mtq.transient(net, t, initial={0: 7}).total
    for total in both_routes(partial(storage_totals, **given, files=7, arrival=arrival, t=t)):
        agree(total, full)


def test_fourteen_stations():
    """In the long run, those not lost are served. The reference comes from all 2**14 states."""
    total = retrial_totals(**PAPER, stations=14, routing=0.5 / 13, t=[100, 101])
    (served,) = np.diff(total["arrived"] - total["lost"])
    assert served / PAPER["service"] == pytest.approx(1234.90393044, rel=1e-10)


@pytest.mark.parametrize("t", [5, 1e7])
def test_a_thousand_stations_without_routing_are_independent(t):
    one = mtq.transient(mtq.models.retrial(**PAPER), t).total
    agree(retrial_totals(**PAPER, stations=1000, t=t), {k: 1000 * x for k, x in one.items()})


def test_many_stations_approach_ones_that_are_never_seen_twice():
    """The gap to that limit falls like 1 / stations, so two sizes extrapolate to it."""
    model = mtq.Model(["serving", "ready", "stuck"])
    down = 0.1 / 2.1
    model.arrive("serving", 1 - down)
    model.arrive("stuck", down)
    model.leave("serving", 1)
    model.move("serving", "stuck", 0.1 + 0.5 * down)
    model.move("ready", "stuck", 0.1)
    model.move("stuck", "ready", 2)
    model.move("ready", "serving", 2)
    model.leave("ready", 2)
    model.leave("stuck", 2)
    limit = 2 * mtq.stationary(model.build()).mean[1:].sum()
    half, whole = (
        retrial_totals(**PAPER, stations=k + 1, routing=0.5 / k, t=1e9) for k in (500, 1000)
    )
    half, whole = half["lost"] / half["arrived"], whole["lost"] / whole["arrived"]
    assert abs(whole / limit - 1) > 1e-6
    assert 2 * whole - half == pytest.approx(limit, rel=1e-8)


@pytest.mark.parametrize(
    ("locations", "needed", "lost"),
    [(3, 1, 7.19924336), (9, 6, 0.1324268201), (20, 17, 5.084260457)],
)
def test_a_billion_files(locations, needed, lost):
    for total in both_routes(partial(storage_totals, locations=locations, needed=needed, **DISKS)):
        assert total["lost"] == pytest.approx(lost, rel=1e-9)


@mpmath.workdps(60)
def exact_loss(locations, needed, failure, repair, copy, t):
    """Follow (pieces held, locations down) by the exponential in high precision."""
    states = [(h, d) for h in range(locations, needed - 1, -1) for d in range(locations - h + 1)]
    index = defaultdict(lambda: len(states), {state: k for k, state in enumerate(states)})
    q = mpmath.zeros(len(states) + 1)
    for k, (h, d) in enumerate(states):
        empty = locations - h - d
        for target, count, rate in [
            ((h - 1, d + 1), h, failure),
            ((h, d + 1), empty, failure),
            ((h, d - 1), d, repair),
            ((h + 1, d), empty, copy),
        ]:
            q[k, index[target]] += count * mpmath.mpf(rate)
            q[k, k] -= count * mpmath.mpf(rate)
    return float(mpmath.expm(q * t)[0, len(states)])


@pytest.mark.parametrize(
    "case",
    [(100, 97, 1e-9, 1e3, 1e6, 1e5), (4, 1, 1e-12, 1, 1e3, 1e-3), (30, 27, 1e-6, 1e5, 1e-2, 50)],
)
def test_against_mpmath(case):
    given = dict(zip(["locations", "needed", "failure", "repair", "copy", "t"], case, strict=True))
    for total in both_routes(partial(storage_totals, files=1, **given)):
        assert total["lost"] == pytest.approx(exact_loss(*case), rel=1e-9, abs=0)


@pytest.mark.parametrize(("needed", "t"), [(1, 0.02), (1, 40), (50, 1)])
@mpmath.workdps(30)
def test_a_hundred_locations_without_copying(needed, t):
    """Pieces then last independent exponential times. The first loss is about 1e-270."""
    total = storage_totals(locations=100, needed=needed, files=1, failure=0.1, repair=1e4, t=t)
    gone = -mpmath.expm1(-mpmath.mpf(0.1) * t)
    lost = mpmath.betainc(101 - needed, needed, 0, gone, regularized=True)
    assert total["lost"] == pytest.approx(float(lost), rel=1e-9, abs=0)


def test_a_loss_below_the_reach_of_the_exponential():
    total = storage_totals(locations=3, files=1e30, failure=1e-110, repair=1, t=1)
    assert total["lost"] == pytest.approx(1e-300, rel=1e-9, abs=0)


def test_a_loss_below_floating_point_is_not_silent():
    with pytest.warns(RuntimeWarning, match="above 0 but below 1e-308"):
        total = storage_totals(locations=4, files=1, failure=1e-110, repair=1, t=1)
    assert total["lost"] == 0
    assert total["usage"] == pytest.approx(4)


def test_many_times_share_their_series():
    t = np.linspace(0, 3, 31)[::-1]
    for total in both_routes(
        partial(storage_totals, locations=9, files=1, failure=1, repair=3, t=t)
    ):
        np.testing.assert_allclose(total["lost"], (-np.expm1(-t)) ** 9, rtol=1e-9)
        assert not total["lost"].flags.writeable


def test_too_stiff_for_the_transform():
    given = {"files": 1, "failure": 1e-3, "repair": 1e6, "copy": 1e6, "t": 1e23}
    # No file is lost. Each piece is away for a repair and a copy after each failure.
    few, more = (storage_totals(locations=size, **given)["usage"] / size for size in (8, 21))
    assert [few, more] == pytest.approx([1e23 * (1 - 2e-9)] * 2, rel=1e-12)
    with pytest.raises(mtq.LimitError, match="use a smaller t"):
        storage_totals(locations=40, **given)


def test_an_erasure_code_as_a_network():
    given = {"failure": 0.1, "repair": 1, "locations": 3, "needed": 2}
    net = mtq.models.storage(**given, arrival={(0, 1): 5})
    assert net.queues == ("on 0,1,2", "on 0,1", "on 0,2", "on 1,2")
    up = 1 / 1.1  # both pieces must be written, and the first failure then takes the file
    long_run = mtq.stationary(net)
    assert long_run.mean[1] == pytest.approx(5 * up**2 / 0.2)
    assert long_run.rate["lost"] == pytest.approx(5)


stations = partial(retrial_totals, **PAPER, stations=3, t=1)
disks = partial(storage_totals, **DISKS, locations=3)
network = partial(mtq.models.storage, locations=3, arrival={}, failure=1, repair=1)


@pytest.mark.parametrize("bad", [-1, math.nan, math.inf, "1", None, 1j])
def test_bad_numbers(bad):
    for totals, fields in [
        (stations, [*PAPER, "stations", "routing", "t"]),
        (disks, [*DISKS, "locations", "needed", "arrival", "deletion"]),
    ]:
        for field in set(fields) - ({"copy"} if bad == math.inf else set()):
            with pytest.raises(mtq.ModelError, match=f"^{field} is "):
                totals(**{field: bad})


@pytest.mark.parametrize(
    ("call", "changes", "message"),
    [
        (stations, {"failure": [1, 2, 3]}, "failure is .* whole network with retrial"),
        (stations, {"routing": np.ones((3, 3))}, "routing is .*"),
        (stations, {"arrival": Modulated([[1, 2], 1], RUSH.generator)}, r"arrival.rates\[0\]"),
        (disks, {"repair": PhaseType.erlang(2, 1)}, "repair is a PhaseType"),
        (disks, {"arrival": {(0, 1): 1}}, "arrival is .* whole network with storage"),
        (disks, {"arrival": mtq.Schedule([0, 1], [1, 2])}, "arrival is a Schedule"),
        (disks, {"needed": 4}, "needed is 4; it must be at most locations, which is 3"),
        (network, {"needed": 4}, "needed is 4"),
        (network, {"needed": 2, "arrival": {(1,): 1}}, r"locations \(1,\), but needed is 2"),
        (network, {"needed": 2, "routing": {((0, 1), (2,)): 1}}, "but needed is 2"),
    ],
)
def test_bad_input(call, changes, message):
    with pytest.raises(mtq.ModelError, match=message):
        call(**changes)


@pytest.mark.parametrize(
    ("call", "changes", "message"),
    [
        (stations, {"stations": 125_001}, "stations is 125,001"),
        (stations, {"stations": 10**30}, "use fewer stations"),
        (stations, {"arrival": 1e300, "t": 1e300}, "floating point|overflow"),
        (stations, {"stations": 300, "failure": 1e307}, "floating point|overflow|out of reach"),
        (disks, {"locations": 302}, "301 spare pieces"),
        (disks, {"locations": 10**30, "needed": 10**30}, "use fewer locations"),
        (partial(mtq.models.retrial, **PAPER), {"stations": 18}, "retrial_totals"),
        (network, {"locations": 12}, "storage_totals"),
        (network, {"locations": 20, "needed": 17}, "storage_totals"),
    ],
)
def test_limits(call, changes, message):
    with pytest.raises(mtq.LimitError, match=message):
        call(**changes)


def test_the_examples():
    failed, tried = doctest.testmod(_totals)
    assert tried and not failed


def test_the_advice_on_a_refusal_works():
    slow = {"failure": PhaseType.erlang(2, 10), "repair": 1}
    with pytest.raises(mtq.LimitError, match="at most 11 locations, or give each rate as one"):
        mtq.models.storage(locations=12, arrival={}, **slow)
    with pytest.raises(mtq.ModelError, match="give a number, or build at most 11 locations"):
        storage_totals(locations=12, t=1, **slow)
    with pytest.raises(mtq.ModelError, match="build the whole network with storage"):
        storage_totals(locations=3, t=1, **slow)
    assert len(mtq.models.storage(locations=3, arrival={}, **slow).states) == 27
    with pytest.raises(mtq.ModelError, match="copy is inf.*storage_totals"):
        mtq.models.storage(locations=3, arrival={}, failure=1, repair=1, copy=math.inf)
