"""Stations that fail, each with a pool from which customers retry (Sections 3.1 and 4.1)."""

from __future__ import annotations

from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from mtq._base import checks
from mtq._base.errors import ModelError
from mtq._network import Network, Schedule
from mtq.models import _arguments
from mtq.models._arguments import Arrivals, Lifetimes, Rate, Rates
from mtq.models._environment import Environment
from mtq.models._laws import Modulated, length


def retrial(
    *,
    arrival: Arrivals,
    service: Rates,
    retry: Rates,
    renege: Rates,
    failure: Lifetimes,
    repair: Lifetimes,
    routing: ArrayLike | Schedule | None = None,
    stations: int | None = None,
) -> Network:
    r"""Build a network of stations that fail, each with a retrial pool.

    When a station fails, all its customers move to its pool. So does anyone who reaches it while
    it is down. From the pool a customer re-enters the station if it is up, or gives up and is lost.

    Parameters
    ----------
    arrival : rate or Modulated, for all stations or for each
        :math:`\lambda_n`, the rate of arrivals from outside.
    service : rate, for all or for each
        :math:`\mu_{n0}`, the rate at which a customer finishes and leaves the network.
    retry, renege : rate, for all or for each
        :math:`\kappa_n` and :math:`\nu_n`, per customer in the pool.
    failure, repair : rate or PhaseType, for all or for each
        :math:`\gamma_n^{(u)}` and :math:`\gamma_n^{(d)}`.
    routing : array [stations, stations] or rate, optional
        :math:`\mu_{nn'}`, the rate at which a customer at n finishes and goes on to n'. A number is
        the rate from each station to each other one.
    stations : int, optional
        The number of stations, at most 17. The default is the length of the arguments that are
        lists, and 1 if there is none.

    Returns
    -------
    Network
        The queues are "station 0", "station 1", ..., then "pool 0", "pool 1", ...; with one
        station, "station" and "pool". The tallies are "arrived" and "lost".

    See Also
    --------
    retrial_totals : The expected tallies for thousands of like stations.

    Examples
    --------
    >>> net = retrial(arrival=100, service=1, retry=2, renege=2, failure=0.1, repair=2)
    >>> net.queues, net.states
    (('station', 'pool'), ('up', 'down'))
    """
    given = {"service": service, "retry": retry, "renege": renege}
    size = _arguments.how_many(
        "station",
        stations,
        arrival=arrival,
        **given,
        failure=failure,
        repair=repair,
        routing=routing,
    )
    inflow_rates = arrival.rates if isinstance(arrival, Modulated) else [arrival]
    fewer = f"model at most {_arguments.MOST_STATIONS} stations"
    alike = *inflow_rates, *given.values(), failure, repair, routing
    advice = _arguments.totals_advice("retrial", fewer, *alike)
    _arguments.check_components("station", size, 2 * size, advice)
    streams = _arguments.streams(arrival, partial(_arguments.entries, size=size))
    served, retried, reneged = (_arguments.rates(*item, size) for item in given.items())
    routes = _routes(routing, size, stated=stations is not None)
    environment = Environment(
        _arguments.lifetimes(failure, repair, size), streams.values(), 2 * size
    )
    labels = [f" {n}" for n in range(size)] if size > 1 else [""]
    model = environment.model([kind + label for kind in ("station", "pool") for label in labels])
    for n, up in enumerate(environment.up):
        pool, down, inflow = size + n, ~up, environment.rate(streams[n])
        model.arrive(n, inflow, when=up, count="arrived")
        model.arrive(pool, inflow, when=down, count="arrived")
        model.leave(n, served[n])
        model.move(pool, n, retried[n], when=up)
        model.leave(pool, reneged[n], count="lost")
        for source, row in enumerate(routes):
            if row[n]:
                model.move(source, n, row[n], when=up)
                model.move(source, pool, row[n], when=down)
        model.jump(*environment.failures(n), move={n: pool})
        model.jump(*environment.repairs(n))
    return model.build()


def _routes(routing: Any, size: int, *, stated: bool) -> list[list[Rate]]:
    if routing is None:
        return []
    if length(routing) is None:
        rate = _arguments.rate("routing", routing)
        if size == 1 and not stated and rate:
            shown = "a Schedule" if isinstance(rate, Schedule) else f"{rate:g}"
            raise ModelError(
                f"routing is {shown}, but there is only one station; say how many with stations="
            )
        return [[rate if m != n else 0 for m in range(size)] for n in range(size)]
    if isinstance(routing, list | tuple) and all(length(row) == size for row in routing):
        return [
            [_arguments.rate(f"routing[{n}, {m}]", x) for m, x in enumerate(row)]
            for n, row in enumerate(routing)
        ]
    return checks.nonnegative("routing", routing, (size, size)).tolist()
