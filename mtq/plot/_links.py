"""What a diagram shows of a network: its arrows and their labels, without any geometry."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mtq._base.checks import Floats
from mtq._base.errors import ModelError
from mtq._network import OUTSIDE, Batch, Effect, Flow, Jump, Network, Schedule, Timed, records
from mtq.plot._symbols import AT, JUMP, Symbols, equated

VARIES = "*"
"""Marks a rate whose dependence on the state is too long to spell out."""
CLOCK = "\N{DAGGER}"
"""Marks a rate that follows a schedule."""
DROPS = ("drop", "thin")
"""The kinds of arrow that end in a cross."""

_MOST_MATRICES = 4
_SUBSCRIPTS = str.maketrans("1234", "₁₂₃₄")


class Link(NamedTuple):
    """An arrow between two queues or two states. Either end may be OUTSIDE."""

    kind: str
    source: int
    target: int
    label: str = ""
    symbol: str = ""


def arrows(net: Network) -> set[tuple[str, int, int]]:
    """Return the kind and the ends of every arrow between queues."""
    events = records(net)
    found = [_flow(flow) for flow in events.flows]
    found += [_stay(stay.queue, fate.queue) for stay in events.stays for fate in stay.fates]
    changes = [jump.effect for jump in events.jumps] + [timed.effect for timed in events.timed]
    return {link[:3] for link in found + [x for effect in changes for x in _effects(effect)]}


def flows(net: Network, symbols: Symbols) -> list[Link]:
    """Return the arrivals, departures, moves and births, with the rates of like ones added up."""
    rates: dict[tuple[Link, tuple[str, ...], Schedule | None], Floats] = {}
    for flow in records(net).flows:
        link = _flow(flow)
        counted = _counted(net, flow.offspring.tallies) if link.target == OUTSIDE else ()
        key = link, counted, flow.schedule
        rates[key] = rates.get(key, 0) + flow.rate * flow.profile.dense(len(net.states))
    links = []
    for (link, tallies, schedule), rate in rates.items():
        symbol = symbols.of(link.source, link.target, *tallies, link.kind, None)
        value = equated(symbol, _rate(rate, schedule, net.states))
        label = _lines(value, link.label, _bracketed(tallies))
        links.append(link._replace(label=label, symbol=symbol))
    return links


def stays(net: Network, symbols: Symbols) -> list[Link]:
    """Return the arrows at the end of each stay, labelled with its mean. Its phases stay hidden."""
    links = []
    for queue, law, fates in records(net).stays:
        for target, chance, counts in fates:
            link = _stay(queue, target)
            tallies = _counted(net, (tally for tally, _ in counts)) if target == OUTSIDE else ()
            symbol = symbols.of(queue, target, *tallies, link.kind, None)
            share = _percent(chance) if len(fates) > 1 else ""
            after = f"after a stay\nof mean {equated(symbol, _number(law.mean))}"
            label = _lines(f"{share} {after}".strip(), _bracketed(tallies))
            links.append(link._replace(label=label, symbol=symbol))
    return links


def _stay(queue: int, target: int) -> Link:
    return Link("outside" if target == OUTSIDE else "move", queue, target)


def _flow(flow: Flow) -> Link:
    """Return the arrow of a flow, labelled with its batch."""
    source, image = flow.source, dict(flow.offspring.image)
    if stays := source in image and flow.offspring.most > 1:
        image[source] -= 1
    target, size = next(((n, k) for n, k in image.items() if k), (OUTSIDE, 1))
    batch = f"batches of {size:,}" * (size > 1)
    for law in flow.offspring.laws:
        target, batch = law.fates[0].queue, f"batches of {_mean(law.size)}"
    kind = "spawn" if stays else "outside" if OUTSIDE in (source, target) else "move"
    return Link(kind, source, target, batch)


def _effects(effect: Effect) -> Iterator[Link]:
    """Yield the arrows of an effect on whole queues, labelled with their copies or chances."""
    for queue, offspring in effect.items():
        if queue == OUTSIDE:
            yield from (Link("add", queue, n, f"+{k:,}") for n, k in offspring.image)
            for size, fates in offspring.laws:
                yield Link("add", queue, fates[0].queue, f"+ batch of {_mean(size)}")
            continue
        for target, chance, _ in (fate for law in offspring.laws for fate in law.fates):
            if target != queue:
                kind = "thin" if target == OUTSIDE else "scatter"
                yield Link(kind, queue, target, _percent(chance))
        if not (offspring.image or offspring.laws):
            yield Link("drop", queue, OUTSIDE)
        placed = queue in dict(offspring.image)
        for target, copies in offspring.image:
            if (target, copies) != (queue, 1):
                factor = f"\N{MULTIPLICATION SIGN}{copies}" * (copies > 1)
                yield Link("copy" if placed else "shift", queue, target, factor)
                placed = True


def jumps(net: Network, symbols: Symbols) -> list[Link]:
    """Return the arrows of the multiplicative transitions, labelled by what sets them off."""
    causes: dict[Link, list[Jump]] = defaultdict(list)
    for jump in records(net).jumps:
        for link in _effects(jump.effect):
            causes[link].append(jump)
    tags = _tags(net)
    links = []
    for link, found in causes.items():
        symbol = symbols.of(link.source, link.target, JUMP)
        if len(net.states) == 1:
            cause = "at rate " + equated(symbol, _total((j.rate.sum(), j.schedule) for j in found))
        elif tags:
            cause = " ".join(sorted({tags[_matrix(jump)] for jump in found}))
        elif len(found) == 1 and len(found[0].rate) == 1 and len(net.states) <= 3:
            before, after = (net.states[end[0]] for end in (found[0].source, found[0].target))
            cause = f"while {before}" if before == after else f"{before} → {after}"
        else:
            cause = ""
        lost = _lost(net, link, [jump.effect for jump in found])
        label = _lines(symbol * (len(net.states) > 1), link.label, cause, lost)
        links.append(link._replace(label=label, symbol=symbol))
    return links


def timed(net: Network, symbols: Symbols) -> list[Link]:
    """Return the arrows of the events at set times. More than two alike share one."""
    alike: dict[Link, list[tuple[str, Timed]]] = defaultdict(list)
    for event in records(net).timed:
        for link in _effects(event.effect):
            alike[link._replace(label="")].append((link.label, event))
    links = []
    for link, found in alike.items():
        symbol = symbols.of(link.source, link.target, AT)
        for group in [found] if len(found) > 2 else [[one] for one in found]:
            amount, *others = {amount for amount, _ in group}
            when = _when([event for _, event in group])
            lost = _lost(net, link, [event.effect for _, event in group])
            label = _lines(equated(symbol, "" if others else amount), when, lost)
            links.append(link._replace(label=label, symbol=symbol))
    return links


def _lost(net: Network, link: Link, effects: list[Effect]) -> str:
    """Name the tallies that count the customers whom an arrow drops."""
    counts = []
    for offspring in (effect[link.source] for effect in effects) if link.kind in DROPS else ():
        fates = (fate for law in offspring.laws for fate in law.fates)
        counts += [*offspring.counts, *(c for f in fates if f.queue == OUTSIDE for c in f.counts)]
    return _bracketed(_counted(net, (tally for tally, _ in counts)))


def environment(net: Network, rates: bool, symbols: Symbols) -> list[Link]:
    """Return the arrows between states. Those that change the population stand out."""
    tags = _tags(net)
    totals: dict[Link, dict[str, list[tuple[float, Schedule | None]]]] = defaultdict(dict)
    for jump in records(net).jumps:
        kinds = {{"drop": "shift", "thin": "scatter"}.get(x.kind, x.kind) for x in _matrix(jump)}
        kind = next((k for k in ("shift", "scatter", "copy", "add") if k in kinds), "switch")
        tag = tags.get(_matrix(jump), "")
        for i, j, rate in zip(jump.source.tolist(), jump.target.tolist(), jump.rate, strict=True):
            if kinds or i != j:
                totals[Link(kind, i, j)].setdefault(tag, []).append((rate, jump.schedule))
    links = []
    for link, parts in totals.items():
        symbol = symbols.of(link.source, link.target, None)
        texts = (f"{t}: {equated(symbol, _total(x) * rates)}".strip(": ") for t, x in parts.items())
        links.append(link._replace(label=_lines(*texts), symbol=symbol))
    return links


def set_states(net: Network) -> list[str]:
    """Say which states are entered at set times."""
    entered = defaultdict(list)
    for event in records(net).timed:
        if event.state is not None:
            entered[net.states[event.state]].append(event)
    return [f"To {state} {_when(events)}" for state, events in entered.items()]


def _when(events: list[Timed]) -> str:
    first = events[0]
    if len(events) > 1:
        repeated = ", repeated" if any(event.every for event in events) else ""
        return f"at {len(events):,} set times{repeated}"
    return f"at t = {first.time:g}" + (f", every {first.every:g}" if first.every else "")


def _matrix(jump: Jump) -> tuple[Link, ...]:
    return tuple(sorted(_effects(jump.effect)))


def _tags(net: Network) -> dict[object, str]:
    """Name the matrices, if there are few and their arrows cannot just name the transition."""
    active = [jump for jump in records(net).jumps if _matrix(jump)]
    matrices = list(dict.fromkeys(map(_matrix, active)))
    drawn = [link for jump in active for link in _matrix(jump)]
    plain = len(set(drawn)) == len(drawn) and all(len(jump.rate) == 1 for jump in active)
    if (plain and len(net.states) <= 3) or len(matrices) > _MOST_MATRICES:
        return {}
    return {matrix: f"A{k}".translate(_SUBSCRIPTS) for k, matrix in enumerate(matrices, 1)}


def _rate(rates: Floats, schedule: Schedule | None, states: tuple[str, ...]) -> str:
    """Word a rate that may depend on the state."""
    live = np.flatnonzero(rates)
    low, high = rates[live].min(initial=rates.max()), rates.max()
    text = _span(low, high, schedule)
    if _number(low) != _number(high):
        return text + VARIES
    if len(live) == len(states):
        return text
    if len(live) == 1 and len(states) <= 3 and len(states[live[0]]) <= 12:
        name = states[live[0]]
        return f"{text} in state {name}" if name.isdigit() else f"{text} if {name}"
    return text + VARIES


def _span(low: float, high: float, schedule: Schedule | None) -> str:
    if schedule is not None:
        low, high = low * schedule.rates.min(), high * schedule.rates.max()
    ends = dict.fromkeys(map(_number, (low, high)))
    return " to ".join(ends) + CLOCK * (schedule is not None)


def _total(rates: Iterable[tuple[float, Schedule | None]]) -> str:
    """Word a sum of rates, of which some follow a schedule."""
    sums: dict[Schedule | None, float] = defaultdict(float)
    for rate, schedule in rates:
        sums[schedule] += rate
    return " + ".join(_span(rate, rate, schedule) for schedule, rate in sums.items())


def _mean(size: Batch) -> str:
    try:
        return f"mean {_number(size.moments(1)[1])}"
    except ModelError:
        return "infinite mean"


def _percent(chance: float) -> str:
    texts = (f"{100 * chance:.{digits}g}%" for digits in range(3, 17))
    return next((text for text in texts if text != "100%"), "100%")


def _number(value: float) -> str:
    text = f"{float(f'{value:.3g}'):g}"
    return text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def _counted(net: Network, tallies: Iterable[int]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(net.tallies[tally] for tally in tallies))


def _bracketed(names: tuple[str, ...]) -> str:
    return f"({', '.join(names)})" if names else ""


def _lines(*parts: str) -> str:
    return "\n".join(filter(None, parts))
