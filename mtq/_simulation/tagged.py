"""The states of a tagged customer: where one can get to while the environment stands still.

They move independently, each by the same Markov chain. To draw the tallies jointly with the
population, a place of that chain is a queue (or the outside) together with a mark: what the
customer has added to the tallies on the way. There are finitely many such places unless a counted
move can be repeated. The members of a batch share their time of arrival, so they are followed as
one family, whose place says how many are in each queue.
"""

from collections import Counter

import numpy as np
from scipy import sparse

from mtq._base.checks import Floats, Ints
from mtq._base.errors import LimitError
from mtq._network import OUTSIDE, Flow, Image
from mtq._simulation.flat import FlatNetwork

MAX_TAGGED_STATES = 600
"""The most places inside the network, in one state of the environment, and the most outside it."""

Mark = tuple[float, ...]
Place = tuple[Image, Mark]


class TooManyStatesError(LimitError):
    """The network is too wide to leap."""


def obstacle(flat: FlatNetwork) -> str:
    """Say why the network cannot leap at all, or nothing if it can."""
    for flow in flat.flows:
        if flow.source != OUTSIDE and flow.offspring.most > 1:
            return f"the customers of queue {flat.net.queues[flow.source]!r} spawn others"
    return ""


def out_of_reach(flat: FlatNetwork) -> dict[str, str]:
    """Return the tallies that a leap cannot give, each with the reason."""
    net = flat.net
    reasons = {
        net.tallies[usage.tally]: "it integrates a population over time"
        for usage in flat.usages
        if usage.queue != OUTSIDE
    }
    moves = np.flatnonzero([f.source != OUTSIDE and f.offspring.image != () for f in flat.flows])
    amounts = flat.amounts([flat.flows[k].offspring.counts for k in moves])
    if amounts.any():
        from scipy.sparse.csgraph import connected_components

        ends = flat.source[moves], np.array([flat.flows[k].offspring.queues[0] for k in moves])
        # One graph holds a copy of the queues for each of many states.
        states = np.arange(len(net.states))
        for part in np.array_split(states, 1 + len(states) * len(moves) // 2**22):
            copy, move = np.nonzero(flat.flow_rates(part, moves))
            size = len(part) * flat.queues
            tail, head = (copy * flat.queues + n[move] for n in ends)
            graph = sparse.csr_array((np.ones(len(move)), (tail, head)), shape=(size, size))
            label = connected_components(graph, connection="strong")[1]
            on_cycle = np.unique(move[label[tail] == label[head]])
            for tally in np.flatnonzero(amounts[on_cycle].any(axis=0)):
                reasons[flat.tallies[tally]] = "it counts a move that a customer can repeat"
    return reasons


class TaggedChain:
    """The chain that `flows` make, at these `rates`, with `most` places inside and as many outside.

    Its nodes are `sources`, one for each distinct count made on arrival; then one customer in each
    of the queues `leaving`; then every other place that can be reached. `effect` [size, width] is
    what a visitor of each node adds to a path.
    """

    def __init__(self, flat: FlatNetwork, flows: Ints, rates: Floats, most: int) -> None:
        streams: dict[Mark, list[tuple[Image, int, float]]] = {}
        exits: dict[int, list[tuple[Image, int, Floats]]] = {}
        amounts = flat.amounts([flat.flows[k].offspring.counts for k in flows])
        for k, flow in enumerate(flat.flows[k] for k in flows):
            if flow.source != OUTSIDE:
                exits.setdefault(flow.source, []).append((flow.offspring.image, k, amounts[k]))
                continue
            for family, counted, share in _families(flat, flow):
                streams.setdefault(tuple(amounts[k] + counted), []).append((family, k, share))

        blank: Mark = (0.0,) * len(flat.tallies)
        places: list[Place] = []
        numbers: dict[Place, int] = {}
        found = [0, 0]
        self.sources = len(streams)

        def node(place: Place) -> int:
            if numbers.setdefault(place, len(places)) == len(places):
                places.append(place)
                found[bool(place[0])] += 1
                if max(*found, self.sources) > most:
                    raise TooManyStatesError
            return self.sources + numbers[place]

        for queue in exits:
            node((((queue, 1),), blank))
        edges = [
            (source, node((family, blank)), k, share)
            for source, stream in enumerate(streams.values())
            for family, k, share in stream
        ]
        for tail, (family, mark) in enumerate(places, self.sources):  # the list grows as we go
            for queue, copies in family:
                for image, k, counted in exits.get(queue, ()):
                    place = _moved(family, queue, image), tuple(counted + mark)
                    edges.append((tail, node(place), k, copies))
        self.size = self.sources + len(places)
        tails, heads, which = np.array([x[:3] for x in edges], dtype=np.int64).reshape(-1, 3).T
        self._entry, self._rate = tails * self.size + heads, rates[which] * [x[3] for x in edges]
        self.level = flat.flow_level[flows[which]]

        self.leaving = np.array(list(exits), dtype=np.int64)
        self.effect = np.zeros((self.size, flat.width))
        nodes = [((), mark) for mark in streams] + places
        for row, (family, mark) in zip(self.effect, nodes, strict=True):
            row[flat.queues : -1] = mark
            for queue, copies in family:
                row[queue] = copies

    def chain(self, levels: Floats) -> Floats:
        """Return the rates between the nodes, [size, size]."""
        chain = np.bincount(self._entry, self._rate * levels[self.level], self.size**2)
        if not chain.sum() < np.inf:
            raise LimitError("the rates of a state add up past floating point; lower them")
        return chain.reshape(self.size, self.size).astype(float, copy=False)


def _families(flat: FlatNetwork, flow: Flow) -> list[tuple[Image, Floats | float, float]]:
    """List what an arrival can bring: customers, their counts, and the probability."""
    if not flow.offspring.laws:
        return [(flow.offspring.image, 0.0, 1.0)]
    ((batch, ((queue, _, counts),)),) = flow.offspring.laws
    if batch.family is not None or len(batch.values) > MAX_TAGGED_STATES or batch.endless:
        raise TooManyStatesError
    each = flat.amounts([counts])[0]
    return [
        (((queue, size),) if size and queue != OUTSIDE else (), size * each, share)
        for size, share in zip(batch.values.tolist(), batch.probabilities.tolist(), strict=True)
    ]


def _moved(family: Image, queue: int, image: Image) -> Image:
    """Return the family after one member in `queue` has become `image`."""
    if family == ((queue, 1),):
        return image
    return tuple(sorted((Counter(dict(family)) - Counter([queue]) + Counter(dict(image))).items()))
