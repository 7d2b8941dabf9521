"""Deliberate faults in the solvers and builders.

A fault in a solver hands it other events than those of the network asked about. A fault in the
builders edits their arguments. Injecting one changes the package for good, so do it in a process
of its own.
"""

import functools
import inspect
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import mtq
from mtq._network import OUTSIDE, rebuilt, records

MOMENTS = ("transient", "stationary", "integral", "matrices")
SOLVERS = (*MOMENTS, "stability", "distribution", "simulate")
BUILDERS = tuple(n for n in mtq.models.__all__ if inspect.isfunction(getattr(mtq.models, n)))


class Fault(NamedTuple):
    """`edit` changes a builder's arguments, or the events that a solver gets or Model builds."""

    name: str
    targets: tuple[str, ...]
    edit: Callable


def identity(events):
    def idle(jump):
        return jump._replace(effect={n: x for n, x in jump.effect.items() if n == OUTSIDE})

    return events._replace(jumps=tuple(map(idle, events.jumps)))


def scaled(arrive=1, move=1, leave=1, jump=1):
    def factor(flow):
        return arrive if flow.source == OUTSIDE else move if flow.offspring.queues else leave

    return lambda events: events._replace(
        flows=tuple(flow._replace(rate=factor(flow) * flow.rate) for flow in events.flows),
        jumps=tuple(event._replace(rate=jump * event.rate) for event in events.jumps),
    )


def transposed(given):
    jumps = [(*jump, A if A is None else np.transpose(A)) for *jump, A in given.get("jumps", ())]
    return given | {"jumps": jumps}


def drops_uncounted(events):
    def uncounted(jump):
        return jump._replace(effect={n: x._replace(counts=()) for n, x in jump.effect.items()})

    return events._replace(jumps=tuple(map(uncounted, events.jumps)))


def first_for_all(name):
    return lambda given: given | {name: np.ravel(given[name])[0]} if name in given else given


def swapped(first, second):
    return lambda given: {{first: second, second: first}.get(k, k): v for k, v in given.items()}


def basic_for_premium(given):
    return given | {"premium": 1 - given["premium"]}


def no_detours(given):
    return given | {"detours": [None] * len(given["detours"])}


MISSCALED = scaled(arrive=1.3, jump=1.3, move=1.6, leave=1.6)
FAULTS = [
    Fault("solvers: rates x 1.3 and 1.6", SOLVERS, MISSCALED),
    Fault("solvers: every A is the identity", SOLVERS, identity),
    Fault("builders: failure and repair swapped", BUILDERS, swapped("failure", "repair")),
    Fault("builders: premium and basic swapped", ("two_site_storage",), basic_for_premium),
    Fault("builders: detours ignored", ("rerouting", "rerouting_totals"), no_detours),
    Fault("builders: retry and renege swapped", ("retrial",), swapped("retry", "renege")),
    Fault("distribution: all rates / 20", ("distribution",), scaled(0.05, 0.05, 0.05, 0.05)),
    Fault("solvers: service / 20", SOLVERS, scaled(move=0.05, leave=0.05)),
    Fault("solvers: jumps x 20", SOLVERS, scaled(jump=20)),
    Fault("models: every A is the identity", ("build",), identity),
    Fault("moments: rates x 1.3 and 1.6", MOMENTS, MISSCALED),
    Fault("stability: every A is the identity", ("stability",), identity),
    Fault("from_arrays: A transposed", ("from_arrays",), transposed),
    Fault("models: what a jump drops is not counted", ("build",), drops_uncounted),
]


MIX_UPS = {
    chapter: [Fault(f"{builder}: one {x} for all", (builder,), first_for_all(x)) for x in rates]
    for chapter, builder, rates in [
        (
            "retrial_network",
            "retrial",
            ["arrival", "service", "retry", "renege", "failure", "repair"],
        ),
        ("rerouting", "rerouting", ["arrival", "service", "failure", "repair"]),
        ("storage_network", "storage", ["failure", "repair", "copy"]),
    ]
}
BY_NAME = {fault.name: fault for faults in [FAULTS, *MIX_UPS.values()] for fault in faults}


def inject(fault):
    """Put in a fault, or none."""
    inside = []

    def broken(net):
        return rebuilt(net, fault.edit(records(net)))

    def wrapped(name, function):
        @functools.wraps(function)
        def wrapper(*args, **given):
            if not fault or name not in fault.targets or inside:
                return function(*args, **given)
            inside.append(name)  # so that one target calling another is not broken twice
            try:
                if name == "build":
                    return broken(function(*args))
                if name == "from_arrays":
                    named = inspect.signature(function).bind(*args, **given).arguments
                    return function(**fault.edit(named))
                if name in BUILDERS:
                    return function(*args, **fault.edit(given))
                return function(broken(args[0] if args else given.pop("net")), *args[1:], **given)
            finally:
                inside.pop()

        return wrapper

    mtq.Model.build = wrapped("build", mtq.Model.build)
    mtq.Network.from_arrays = staticmethod(wrapped("from_arrays", mtq.Network.from_arrays))
    for name in (*SOLVERS, *BUILDERS):
        function = getattr(mtq.models if name in BUILDERS else mtq, name)
        _replace(function, wrapped(name, function))


def _replace(old, new):
    """Rebind a function in every module of the package that has imported it."""
    for module in [m for name, m in sys.modules.items() if name.partition(".")[0] == "mtq"]:
        vars(module).update({key: new for key, value in vars(module).items() if value is old})


def answers(number):
    """Return a result of each solver for each builder, under a fault or none."""
    inject(None if number is None else FAULTS[number])
    both = {"arrival": 1, "failure": 0.2, "repair": 2}
    station = mtq.models.retrial(service=1, retry=2, renege=3, **both)
    sites = mtq.models.two_site_storage(premium=0.2, copy=4, **both)
    links = mtq.models.rerouting(service=1, detours=[(1, 2), (0, 2), (0, 1)], **both)
    arrays = mtq.Network.from_arrays([[1, 2]], None, [[1, 1]], [(0, 0, 1, [[0, 0], [1, 1]])])
    moments = [mtq.transient(net, 1) for net in (station, sites, links, arrays)]
    return {
        "transient": [[*found.mean, *found.total.values()] for found in moments],
        "stability": mtq.stability(station).abscissa,
        "distribution": mtq.distribution(station, 0.5, tol=1e-3).marginal(0).tolist(),
        "simulate": mtq.simulate(station, 5, 200, seed=1).mean.tolist(),
    }
