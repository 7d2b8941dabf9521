"""The speed and memory targets, each measured and judged."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import mtq
from benchmarks import forecasts, laws, ours, peers, rare, wider
from benchmarks.measure import Measured, measure, measure_first

Row = dict[str, Any]
AGREEMENT = 1e-9
"""Two sides agree if no mean differs by more than this fraction."""
NOISE = 1.1
"""Two timings of the same work differ by about this factor, so "no slower" allows it."""


def rows() -> Iterator[Row]:
    """Measure each target."""
    job = "Retrial, {} stations: means at t = 5"
    yield _race(job.format(8), measure(ours.means, 8), "dense expm", measure(peers.dense, 8), 1000)
    twelve = measure(ours.means, 12)
    yield _race(job.format(12), twelve, "expm_multiply", measure(peers.action, 12), 5)
    yield _storm()
    yield _rebop()
    first = measure_first(ours.built_and_solved)
    yield _row(
        "The paper's retrial queue: the first call",
        first,
        "none",
        f"{1000 * first.seconds:.2g} ms",
        None,
    )
    many = measure(ours.many_times, 12)
    _agreed(many, twelve)
    yield _growth("Retrial, 12 stations: 200 times", many, "the last time alone", twelve, 3)
    for what, contestant in [
        ("build", ours.build),
        ("means at t = 5", ours.means),
        ("stationary means", ours.stationary),
        ("omega", ours.omega),
    ]:
        yield _budget(f"Retrial, 16 stations: {what}", measure(contestant, 16), 60, 4000)
    job, stiff = "Stiff retrial, 10 stations: t from 1e-3 to 1e{}", measure(ours.stiff, 3)
    yield _budget(job.format(3), stiff, 30)
    yield _growth(job.format(6), measure(ours.stiff, 6), "stopping at 1e3", stiff, 3)
    yield _budget("Retrial, 8 stations: covariances", measure(ours.covariances, 8), 5)
    yield _budget("Storage, 8 locations", measure(ours.storage, 8), 5)
    job, links = "Rerouting totals, {:,} links", measure(ours.rerouting, 1000)
    yield _budget(job.format(1000), links, 5)
    yield _growth(job.format(4000), measure(ours.rerouting, 4000), "1,000 links", links, 5)
    yield from _wider()
    yield from _laws()
    yield from _rare()


def _wider() -> Iterator[Row]:
    """Measure the wider events and the like components."""
    large, small = measure(wider.batches, 10**6), measure(wider.batches, 2)
    yield _growth("Retrial queue, batches of 1e6: variances", large, "batches of 2", small, NOISE)
    for steps in (3, 1000):
        job = f"Retrial queue, {steps:,} steps a day: a million days"
        yield _growth(
            job, measure(wider.days, 10**6, steps), "one day", measure(wider.days, 1, steps), 5
        )
    job, us = "Retrial queue, 1,000 steps a day: one day", measure(wider.days, 1, 1000)
    yield _within(job, us, "expm for each step", measure(wider.day_by_expm, 1000), 1)
    for job, system, seconds in [
        ("Retrial totals, 1,000 like stations", "retrial", 2),
        ("Storage totals, 100 like locations", "storage", 1),
    ]:
        us, them = measure(wider.totals, system), measure(wider.totals_by_scipy, system)
        yield _within(job, us, "expm_multiply", them, seconds)


def _laws() -> Iterator[Row]:
    """Measure two tail probabilities beside SciPy, laws at many times, and a likelihood."""
    for job, us, peer, them in [
        ("Ward of four stages: a tail at t = 7", laws.ward, "expm_multiply", laws.ward_by_scipy),
        ("Telegraph: a stationary tail", laws.telegraph, "solve_banded", laws.telegraph_by_scipy),
    ]:
        yield _within(job, measure(us), peer, measure(them), 0.3)
    for name in forecasts.NETWORKS:
        every, last = (measure(forecasts.week, name, hours) for hours in (168, 1))
        _agreed(every, last)
        yield _growth(f"{name}: laws at 168 times", every, "the last alone", last, 5)
    for what in ("law", "variance", "100 paths"):
        job = f"Lognormal stays: the {what}, from 1,000 elapsed times"
        few, many = (measure(forecasts.from_now, present, what) for present in (100, 1000))
        yield _budget(job, many, 2)
        yield _growth(f"The same {what}, beside 100 times", many, "100 times", few, 10)
    job, us = "Telegraph: likelihood of 500 counts", measure(forecasts.likelihood)
    yield _within(job, us, "Kummer's function", measure(forecasts.likelihood_by_scipy), 0.1)
    for name in forecasts.DURATIONS:
        yield _budget(f"Phase-type law for {name}, to 1e-3", measure(forecasts.duration, name), 2)


def _rare() -> Iterator[Row]:
    """Measure `chance`: how its cost grows, and how it shares the effort between its routes."""
    base = measure(rare.any_loss, 2, 1, 1e-4)
    yield _budget("Two mirrors, 1e9 files: any loss, to 5%", base, 10)
    yield _budget(
        "A 6-of-9 code, 1e9 files: any loss, to 5%", measure(rare.any_loss, 9, 6, 0.02), 10
    )
    for what, *change in [("1e15 files", 1e-4, 10**15), ("a chance of 1e-24", 1e-12)]:
        us = measure(rare.any_loss, 2, 1, *change)
        yield _growth(f"Two mirrors: {what}", us, "1e9 files at 1e-8", base, 2)
    yield _budget("An 8-of-12 code, 1e9 files: the refusal", measure(rare.refusal), 10)
    for name in rare.QUESTIONS:
        us, best = measure(rare.by_chance, name), measure(rare.by_best_route, name)
        yield _growth(f"Chance: {name}", us, "its best route alone", best, 5)


def _row(job: str, us: Measured, target: str, result: str, met: bool | None, **more: Any) -> Row:
    return {"job": job, "mtq": _cost(us), "target": target, "result": result, "met": met, **more}


def _cost(side: Measured) -> Row:
    return {"seconds": side.seconds, "megabytes": side.megabytes, "runs": side.runs}


def _budget(job: str, us: Measured, seconds: float, megabytes: float = np.inf) -> Row:
    target = f"≤ {seconds} s" + (f", ≤ {megabytes / 1000:g} GB" if megabytes < np.inf else "")
    met = us.seconds <= seconds and us.megabytes <= megabytes
    return _row(job, us, target, f"{us.seconds:.2g} s", met)


def _growth(job: str, us: Measured, than: str, base: Measured, most: float) -> Row:
    ratio = us.seconds / base.seconds
    return _row(job, us, f"≤ {most}× {than}", f"{ratio:.1f}×", ratio <= most)


def _race(job: str, us: Measured, peer: str, them: Measured, least: float, check: str = "") -> Row:
    ratio = them.seconds / us.seconds
    check = check or f"differ by {_agreed(us, them):.0e}"
    more = {"peer": {"name": peer, **_cost(them)}, "ratio": ratio, "answers": check}
    result = f"{ratio:,.{int(ratio < 100) + int(ratio < 0.5)}f}×"
    return _row(job, us, f"≥ {least:,}×", result, ratio >= least, **more)


def _within(
    job: str, us: Measured, peer: str, them: Measured, seconds: float, check: str = ""
) -> Row:
    """Set a peer beside a job whose target is a time."""
    row = _race(job, us, peer, them, 0, check)
    return row | {"target": f"mtq ≤ {seconds} s", "met": us.seconds <= seconds}


def _difference(us: Measured, them: Measured) -> float:
    return float((np.abs(us.answer - them.answer) / np.maximum(np.abs(them.answer), 1e-300)).max())


def _agreed(us: Measured, them: Measured) -> float:
    if not (difference := _difference(us, them)) <= AGREEMENT:
        raise SystemExit(f"The answers differ by {difference:.1e}: {us.answer}, {them.answer}")
    return difference


def storm_cap() -> int:
    """Return the smallest truncation, in steps of 10, at which Storm agrees with us."""
    for cap in range(150, 250, 10):
        if _difference(measure(ours.built_and_solved), measure(peers.storm, cap)) <= AGREEMENT:
            return cap
    raise SystemExit("Storm does not agree with mtq at any truncation")


def _storm() -> Row:
    cap, job = storm_cap(), "The paper's retrial queue: build, and means at t = 5"
    peer = f"Storm, cut off at {cap} customers"
    return _race(job, measure(ours.built_and_solved), peer, measure(peers.storm, cap), 300)


def _rebop() -> Row:
    """Compare the time per 100,000 paths, and each side's mean population with the exact one."""
    us, them = measure(ours.simulation, 100_000), measure(peers.rebop, 2000)
    scores = []
    for side, failure in ((us, ours.TWO_SITE["failure"]), (them, 0)):
        net = mtq.models.two_site_storage(**ours.TWO_SITE | {"failure": failure})
        exact = mtq.transient(net, ours.TWO_SITE_HORIZON).mean.sum()
        scores.append(abs(side.answer.mean() - exact) / side.answer.std() * len(side.answer) ** 0.5)
    if not max(scores) <= 4:
        raise SystemExit(f"A simulated mean is {max(scores):.1f} standard errors from exact")
    them = them._replace(seconds=them.seconds * len(us.answer) / len(them.answer))
    check = f"within {max(scores):.1f} standard errors of exact"
    return _race("Two-site system: 100,000 paths", us, "rebop, no failures", them, 100, check)
