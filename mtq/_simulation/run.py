"""The public call: check the request, run it block by block, and put the blocks together."""

from __future__ import annotations

import itertools
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from mtq._base import checks, parallel
from mtq._base.checks import Floats, Ints, Times
from mtq._base.errors import LimitError, ModelError
from mtq._base.parallel import Seed
from mtq._moments import stragglers
from mtq._network import Initial, Network, Phases, State, beginning, records
from mtq._simulation.draws import overflow
from mtq._simulation.flat import FlatNetwork
from mtq._simulation.gillespie import Gillespie
from mtq._simulation.leap import Leap
from mtq._simulation.plan import Plan, choose
from mtq._simulation.result import Simulation
from mtq._simulation.tagged import obstacle, out_of_reach
from mtq._simulation.walk import Job

MAX_NUMBERS = 250_000_000
"""The most numbers in a result (2 GB)."""

_METHODS = "auto", "leap", "gillespie"
_PATIENCE = 2**14
"""The steps after which a run is forecast afresh."""
_REPORT_SECONDS = 0.02

Block = tuple[Floats, Ints]


def simulate(
    net: Network,
    t: Times,
    paths: int = 1000,
    seed: Seed = None,
    initial: Initial = None,
    state: State = 0,
    method: str = "auto",
    *,
    tallies: str | Sequence[str] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Draw independent paths of the network, exactly in law.

    Neither method has a time step. Population, environment and tallies have their true joint law,
    across all the times asked for. At the very time of an `at` event, a path is just after it.

    Parameters
    ----------
    net : Network
        The network. It need not be stable.
    t : float or list of float
        One time, or several in any order.
    paths : int
        The number of paths.
    seed : int or numpy.random.Generator, optional
        The same call with the same seed gives the same paths. No global generator is touched.
    initial : vector, mapping by queue, or Start, optional
        The population at time 0. The default is empty. A :class:`Start` also sets the clock.
    state : state, or probability vector over the states
        The environment at time 0.
    method : {"auto", "leap", "gillespie"}
        ``"gillespie"`` draws every event and gives every tally.

        ``"leap"`` draws the jumps, and crosses the interval between two of them with multinomial
        and Poisson draws, so its cost does not grow with the number of customers. It is exact,
        unlike tau-leaping. It gives every tally except time integrals of a population (such as
        ``"usage"``) and counts of a move that one customer can repeat while the environment stands
        still. It takes every event but `spawn`. Batches too large to follow as a whole cost one
        draw each, whatever their size.

        ``"auto"`` takes the cheaper of the methods that can give `tallies`.
    tallies : str or list of str, optional
        The tallies you need. By default, all that the method can give; ``"auto"`` then gives up
        the tallies that a leap cannot give only if they would cost more than about a second.
        Reading a tally that was given up raises a ModelError that says how to get it.
    executor : concurrent.futures.Executor, optional
        Runs the blocks of paths. The result is the same with any executor or none.
    progress : bool, optional
        Whether to draw a progress bar. By default one appears after two seconds.

    Returns
    -------
    Simulation

    Raises
    ------
    LimitError
        If a count reaches 2**53, the result would pass 250 million numbers, or the work is
        estimated at more than a day on one core (with an executor: the work of one block).

    Examples
    --------
    >>> import mtq
    >>> net = mtq.Network.from_arrays([[1e9]], None, [[1]], [(0, 0, 0.5, [[0]])])
    >>> mtq.simulate(net, [1, 2, 3], paths=500, seed=1).population.shape
    (3, 500, 1)
    """
    start = beginning(net, initial, state)
    asked = checks.times(t)
    start.require_fit(asked)
    staying = [stay.queue for stay in records(net).stays]
    stragglers.require_none(net, asked, initial, state, staying, least=1)
    paths = checks.count("paths", paths)
    parallel.check_options(executor, progress)
    flats, absent = _candidates(start.net, method, tallies)
    hidden = len(start.population) - len(net.queues)
    numbers = asked.size * paths * (max(flat.width for flat in flats.values()) - hidden)
    if numbers > MAX_NUMBERS:
        raise LimitError(
            f"paths is {paths:,}, so at {asked.size:,} time(s) the result would pass the limit of "
            f"{MAX_NUMBERS:,} numbers; ask for fewer paths or times in each call"
        )
    seed = parallel.root_seed(seed)

    times, slot = np.unique(asked.ravel(), return_inverse=True)
    aged = start.aged() if start.ages else None
    jobs = {k: Job(flat, times, start.population, start.law, aged) for k, flat in flats.items()}
    plan = choose(jobs, paths, shared=executor is not None)
    job = jobs[plan.method]
    flat, shape = job.flat, (asked.size, paths)

    queues = np.empty((*shape, len(net.queues)), dtype=np.int64)
    states = np.empty(shape, dtype=np.int64)
    totals = [np.empty(shape) for _ in flat.tallies]
    with parallel.progress_bar("simulate", progress) as report:
        for k, (values, seen) in _blocks(job, plan, paths, seed, executor, report):
            part, values = slice(k * plan.block, (k + 1) * plan.block), values[slot]
            queues[:, part] = _by_queue(start.phases, values[..., : flat.queues])
            states[:, part] = seen[slot]
            for column, total in enumerate(totals, flat.queues):
                total[:, part] = values[..., column]

    for k, whole in enumerate(flat.whole[flat.queues : -1]):
        if whole and totals[k].max() < checks.MAX_WHOLE:
            totals[k] = totals[k].astype(np.int64)
    axis = slice(None) if asked.ndim else 0
    given = {name: total[axis] for name, total in zip(flat.tallies, totals, strict=True)}
    absent = {name: why for name, why in absent.items() if name not in given}
    when = start.readings(asked) if asked.ndim else float(start.readings(asked))
    return Simulation(net, when, plan.method, seed, queues[axis], states[axis], given, absent)


def _by_queue(phases: Phases, counts: Floats) -> Floats:
    """Add up the hidden phases of each queue."""
    sums = phases.summed(counts)
    if phases.hidden and sums.max() >= checks.MAX_WHOLE:
        raise overflow("a queue")
    return sums


def _candidates(
    net: Network, method: object, tallies: object
) -> tuple[dict[str, FlatNetwork], dict[str, str]]:
    """Return the events for each method that may run, and why a tally could be missing."""
    if not isinstance(method, str) or method not in _METHODS:
        raise ModelError(checks.unknown("method", method, _METHODS))
    listed = [tallies] if isinstance(tallies, str) else net.tallies if tallies is None else tallies
    if not isinstance(listed, Iterable):
        raise ModelError(f"tallies is {reprlib.repr(tallies)}; give a name or a list of names")
    wanted = list(listed)
    for name in wanted:
        if name not in net.tallies:
            raise ModelError(checks.unknown("tally", name, net.tallies))
    full = FlatNetwork(net, tuple(name for name in net.tallies if name in wanted))
    absent = {
        name: f"tally {name!r} was not simulated; add it to `tallies`"
        for name in net.tallies
        if name not in wanted
    }
    flats = {} if method == "leap" else {"gillespie": full}
    if (reason := obstacle(full)) and method == "leap":
        raise ModelError(
            f"method 'leap' cannot be exact here, because {reason}; use method='gillespie'"
        )
    if method != "gillespie" and not reason:
        beyond = out_of_reach(full)
        for name, reason in beyond.items():
            absent[name] = (
                f"method 'leap' cannot give tally {name!r}, because {reason}; simulate with "
                "method='gillespie', which draws every event and so can be far slower "
                "(mtq.transient gives its exact mean and variance)"
            )
        if tallies is None or not beyond:
            within = tuple(name for name in full.tallies if name not in beyond)
            flats["leap"] = FlatNetwork(net, within) if beyond else full
        elif method == "leap":
            raise ModelError(absent[next(iter(beyond))])
    return flats, absent


def _blocks(
    job: Job, plan: Plan, paths: int, seed: int, executor: Executor | None, report: parallel.Report
) -> Iterator[tuple[int, Block]]:
    """Yield each block with its number. The blocks and their seeds ignore the executor."""
    sizes = [min(plan.block, paths - first) for first in range(0, paths, plan.block)]
    tasks = [partial(block, job, plan, size, seed, k) for k, size in enumerate(sizes)]
    if executor is not None:
        yield from parallel.gather(tasks, executor, report)
        return

    def within(k: int, done: float) -> None:
        report((k * plan.block + done * sizes[k]) / paths)

    for k, task in enumerate(tasks):
        yield k, task(partial(within, k))
        within(k, 1)


def block(
    job: Job,
    plan: Plan,
    paths: int,
    seed: int,
    k: int,
    report: parallel.Report | None = None,
    patience: int = _PATIENCE,
) -> Block:
    """Simulate block k.

    The pilot can miss a rare path that would never end, so a long run is forecast afresh now and
    then, from where its slowest path stands.
    """
    walk = (Leap if plan.method == "leap" else Gillespie)(job, paths, parallel.stream(seed, k))
    interval = max(1, int(_REPORT_SECONDS / plan.step_seconds))
    for step in itertools.count(1):
        walk.step()
        if not walk.running.size:
            break
        if report is not None and step % interval == 0:
            report(float(walk.done().mean()))
        if step % patience == 0:
            choose({plan.method: walk.hardest()}, paths, shared=True)
    return walk.seen_values[walk.instants], walk.seen_state[walk.instants]
