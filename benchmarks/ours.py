"""The networks of the benchmarks, and mtq's side."""

from typing import Any

import numpy as np

import mtq
from benchmarks.measure import Run

HORIZON = 5.0
PAPER = {"arrival": 100, "service": 1, "retry": 2, "renege": 2, "failure": 0.1, "repair": 2}
TWO_SITE = {"arrival": 1e4, "premium": 0.5, "copy": 24, "failure": 0.1, "repair": 2}
TWO_SITE_HORIZON = 2.0


def retrial(stations: int, **changes: Any) -> mtq.Network:
    """Return the paper's retrial queue, or a network of unequal ones that route to each other.

    Neither symmetry nor independence lets a solver reduce such a network.
    """
    if stations == 1:
        return mtq.models.retrial(**PAPER)
    spread = np.linspace(0.8, 1.25, stations)
    rates = {
        name: rate * np.roll(spread, turn)
        for turn, (name, rate) in enumerate((PAPER | changes).items())
    }
    return mtq.models.retrial(**rates, routing=0.5 / (stations - 1))


def build(stations: int) -> Run:
    """Build the network."""
    return lambda: len(retrial(stations).states)


def means(stations: int) -> Run:
    """Find the means at the horizon."""
    net = retrial(stations)
    return lambda: mtq.transient(net, HORIZON).mean


def built_and_solved() -> Run:
    """Build the paper's retrial queue, and find its means at the horizon."""
    return lambda: mtq.transient(retrial(1), HORIZON).mean


def many_times(stations: int) -> Run:
    """Find the means at 200 times up to the horizon."""
    net, times = retrial(stations), np.linspace(0, HORIZON, 201)[1:]
    return lambda: mtq.transient(net, times).mean[-1]


def stationary(stations: int) -> Run:
    """Find the stationary means."""
    return lambda: mtq.stationary(retrial(stations)).mean


def omega(stations: int) -> Run:
    """Find the spectral abscissa."""
    return lambda: mtq.stability(retrial(stations)).abscissa


def stiff(last: int) -> Run:
    """Find the losses of a stiff network at each power of 10 from 1e-3 to 10**last."""
    times = 10.0 ** np.arange(-3, last + 1)
    return lambda: mtq.transient(retrial(10, service=1e4, failure=1e-3), times).total["lost"]


def covariances(stations: int) -> Run:
    """Find the covariances at the horizon."""
    return lambda: mtq.transient(retrial(stations), HORIZON, order=2).covariance.diagonal()


def storage(locations: int) -> Run:
    """Find the losses of a storage network in which every set of locations holds files."""
    arrival = {tuple(range(locations)): 100, (0,): 50, (1, 2): 20}
    failure = np.linspace(0.1, 0.3, locations)

    def run() -> float:
        net = mtq.models.storage(
            locations=locations, arrival=arrival, failure=failure, repair=2, copy=4, deletion=0.5
        )
        return mtq.transient(net, HORIZON).total["lost"]

    return run


def rerouting(links: int) -> Run:
    """Find the losses on a ring of links that all differ."""
    spread = np.linspace(0.8, 1.25, links)
    detours = [((n + 1) % links, (n + 2) % links) for n in range(links)]
    rates = {"arrival": 10 * spread, "service": 1, "failure": 0.1 * spread, "repair": 2 / spread}
    return lambda: mtq.models.rerouting_totals(**rates, detours=detours, t=10)["lost"]


def simulation(paths: int) -> Run:
    """Simulate the two-site system, failures and losses included."""

    def run() -> np.ndarray:
        net = mtq.models.two_site_storage(**TWO_SITE)
        sample = mtq.simulate(net, TWO_SITE_HORIZON, paths, seed=1, method="leap", progress=False)
        return sample.population.sum(axis=1)

    return run
