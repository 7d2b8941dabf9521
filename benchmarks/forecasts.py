"""Laws at many times, a likelihood, and the fitting of a duration."""

import numpy as np
from scipy import special, stats

import mtq
from benchmarks.measure import Run

DAILY = mtq.Schedule([0, 8, 20], [1, 9, 3], period=24)
BURST, DECAY = 40, 0.35
DURATIONS = {"a lognormal": stats.lognorm(0.7, scale=5), "a Weibull": stats.weibull_min(0.6)}


def _ward(stay: mtq.PhaseType, batch: int = 1, emptied: bool = False) -> mtq.Network:
    model = mtq.Model(["q"])
    model.arrive("q", DAILY, batch=batch)
    model.stay("q", stay)
    if emptied:
        model.at(22, every=24, drop="q")
    return model.build()


def _lognormal() -> mtq.PhaseType:
    return mtq.PhaseType.approximate(DURATIONS["a lognormal"])


def _telegraph(
    burst: float | mtq.Schedule = BURST, stay: mtq.PhaseType | None = None
) -> mtq.Network:
    model = mtq.Model(["q"], ["on", "off"])
    model.arrive("q", burst, when="on")
    if stay is None:
        model.leave("q", DECAY)
    else:
        model.stay("q", stay)
    model.jump(["on", "off"], ["off", "on"], 1)
    return model.build()


NETWORKS = {
    "Ward, exponential stays": lambda: _ward(mtq.PhaseType.erlang(1, 6)),
    "Ward, lognormal stays": lambda: _ward(_lognormal()),
    "Ward, arrivals in threes": lambda: _ward(mtq.PhaseType.erlang(1, 6), 3),
    "Ward, lognormal stays, in threes": lambda: _ward(_lognormal(), 3),
    "Ward, in threes, emptied nightly": lambda: _ward(mtq.PhaseType.erlang(1, 6), 3, True),
    "Telegraph": _telegraph,
    "Telegraph with a daily cycle": lambda: _telegraph(4 * DAILY),
    "Telegraph, lognormal stays": lambda: _telegraph(5, _lognormal()),
}


def week(name: str, hours: int) -> Run:
    """Find the law at each of the last so many hours of a week, and the mean of the last."""
    net, times = NETWORKS[name](), np.arange(169.0 - hours, 169)

    def run() -> float:
        last = mtq.distribution(net, times, of="q")[-1]
        return last.population[:, 0] @ last.probability

    return run


def _counts() -> np.ndarray:
    return mtq.simulate(_telegraph(), 50, 500, seed=1).queue("q")


def likelihood() -> Run:
    """Build the telegraph model, and find the log-likelihood of 500 stationary counts."""
    counts = _counts()
    return lambda: mtq.distribution(_telegraph(), None, of="q").logpmf("q", counts).sum()


def likelihood_by_scipy() -> Run:
    """Evaluate the closed form, a beta mixture of Poisson laws, which only this model has."""
    k, a, mean = _counts(), 1 / DECAY, BURST / DECAY

    def run() -> float:
        mixing = special.betaln(a + k, a) - special.betaln(a, a)
        kummer = np.log(special.hyp1f1(a, 2 * a + k, mean))
        return (stats.poisson.logpmf(k, mean) + mixing + kummer).sum()

    return run


def duration(name: str) -> Run:
    """Approximate a law by one of phase type."""
    return lambda: mtq.PhaseType.approximate(DURATIONS[name], tol=1e-3).distance


def from_now(present: int, what: str) -> Run:
    """Find the variance three days ahead, given everyone's age, by way of `what`."""
    model = mtq.Model(["q"])
    model.arrive("q", 10)
    model.stay("q", _lognormal())
    net, now = model.build(), mtq.Start(elapsed={"q": np.linspace(0.01, 20, present)})

    def by_law() -> float:
        found = mtq.distribution(net, 3, now, of="q")
        counts = found.population[:, 0]
        return (counts - counts @ found.probability) ** 2 @ found.probability

    return {
        "law": by_law,
        "variance": lambda: mtq.transient(net, 3, now, order=2).variance[0],
        "100 paths": lambda: mtq.simulate(net, 3, 100, 1, now).queue("q").var(),
    }[what]
