"""The kit that the book's notebooks are written with.

A notebook builds one `Chapter`, which checks its parameters and collects its figures, answers
and claims. The other names declare parameters, read a log and write computed prose.
"""

from mtq.compendium._chapter import Chapter
from mtq.compendium._files.prose import below, escape, num, percent, say, table
from mtq.compendium._logs.reader import read_log
from mtq.compendium._parameters.kinds import (
    Choice,
    Data,
    File,
    Flag,
    Integer,
    Number,
    Numbers,
    Text,
)

__all__ = [
    "Chapter",
    "Choice",
    "Data",
    "File",
    "Flag",
    "Integer",
    "Number",
    "Numbers",
    "Text",
    "below",
    "escape",
    "num",
    "percent",
    "read_log",
    "say",
    "table",
]
