"""The question that a rare-event sampler answers."""

from typing import NamedTuple

from mtq._base.checks import Floats, Ints
from mtq._simulation.flat import FlatNetwork


class Question(NamedTuple):
    """Whether `weights` times the row of a path is above `level` at `t`, or `ever` until then.

    It is a `first_passage` if the sum could pass the level and fall back before `t`.
    """

    flat: FlatNetwork
    population: Ints
    law: Floats
    t: float
    weights: Floats
    level: float
    ever: bool
    first_passage: bool
