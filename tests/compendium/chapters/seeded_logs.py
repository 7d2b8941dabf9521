"""Seeded logs that break the forecast's assumptions, with their true futures.

`python tests/compendium/chapters/seeded_logs.py 20` prints the coverage over so many seeds.
"""

import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest.mock import MagicMock, patch

import nbformat
import numpy as np
import pandas as pd

NOTEBOOK = Path(__file__).parents[3] / "notebooks/forecast.ipynb"
ORIGIN = pd.Timestamp("2024-01-01")


class Kind(NamedTuple):
    """So many `days` of arrivals at `rate(t)`, in `batch`es, on days whose rates have this `cv`."""

    days: float
    rate: object = lambda t: 10 + 0 * t
    stay: object = lambda rng, t: rng.exponential(4, len(t))
    batch: float = 1
    cv: float = 0

    def draw(self, rng, begin, end):
        grid = np.linspace(begin, end, 500)
        factors = rng.gamma(self.cv**-2, self.cv**2, int(end // 24) + 1) if self.cv else np.ones(1)
        peak = self.rate(grid).max() * factors.max() / self.batch
        t = np.sort(rng.uniform(begin, end, rng.poisson(peak * (end - begin))))
        rate = self.rate(t) * factors[(t // 24).astype(int) % len(factors)] / self.batch
        t = t[rng.uniform(0, peak, len(t)) < rate]
        t = np.repeat(t, rng.geometric(1 / self.batch, len(t)))
        return t, t + self.stay(rng, t)


def wave(t):
    return 10 + 8 * np.sin(2 * np.pi * t / 24)


KINDS = {
    "as assumed, four weeks": Kind(28, wave),
    "as assumed, two weeks": Kind(14, wave),
    "as assumed, stays of ten days": Kind(
        90, lambda t: 0.6 + 0 * t, lambda r, t: r.gamma(3, 80, len(t))
    ),
    "evening stays are longer": Kind(28, stay=lambda rng, t: np.where(t % 24 >= 18, 12.0, 2.0)),
    "evening stays are a little longer": Kind(
        28, stay=lambda rng, t: rng.exponential(np.where(t % 24 >= 18, 4.0, 2.5))
    ),
    "arrivals grow by half": Kind(
        56, lambda t: 20 + 10 * t / (56 * 24), lambda r, t: r.exponential(12, len(t))
    ),
    "each day's rate varies": Kind(28, lambda t: 40 + 0 * t, cv=0.25),
    "batches of mean 4": Kind(28, batch=4),
    "2.5 days with a daily wave": Kind(2.5, wave),
    "12 days, up to a busy weekend": Kind(12, lambda t: np.where(t % 168 < 120, 10, 20)),
    "12 days, up to a calmer weekend": Kind(12, lambda t: np.where(t % 168 < 120, 20, 14)),
    "19 days, up to a busy weekend": Kind(19, lambda t: wave(t) * np.where(t % 168 < 120, 1, 2)),
    "weekend stays are longer": Kind(
        55, stay=lambda rng, t: rng.exponential(np.where(t % 168 < 120, 3, 12))
    ),
    "every stay lasts 3 hours": Kind(28, stay=lambda rng, t: 3 + 0 * t),
}


def chapter(starts, ends, **parameters):
    """Run the chapter's cells on a log, without drawing, and return its variables."""
    times = {"start": starts, "end": np.where(np.isinf(ends), np.nan, ends)}
    log = pd.DataFrame({k: ORIGIN + pd.to_timedelta(x, "h").round("s") for k, x in times.items()})
    cells = [c for c in nbformat.read(NOTEBOOK, 4).cells if c.cell_type == "code"]
    first, *rest = (c.source for c in cells if "solution" not in c.metadata.get("tags", []))
    variables = {}
    figure = MagicMock(
        side_effect=lambda *grid, **_: (MagicMock(), [MagicMock()] * 2 if grid else MagicMock())
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        patch("matplotlib.pyplot.subplots", figure),
        patch("mtq.compendium.Chapter.figure"),
        patch("mtq.compendium._chapter.apply_style"),
        patch("IPython.display.display"),
        redirect_stdout(None),
    ):
        log.to_csv(path := Path(folder, "log.csv"), index=False)
        exec(first, variables)
        variables |= {"log": str(path), **parameters}
        exec("\n".join(rest), variables)
    return variables


def coverage(kind, seed, futures=400):
    """Return the share of true futures inside the interval at each lead, and the widening.

    Both are None if there is no plan.
    """
    rng, saved = np.random.default_rng(seed), 24 * kind.days
    starts, ends = kind.draw(rng, 0, saved)
    found = chapter(starts, np.where(ends > saved, np.inf, ends))
    if found["plan"] == "no plan":
        return None, None
    times = found["end"] + 24 * (found["origin"] - ORIGIN).days + found["ahead"]
    endings = []  # those present get their stay anew, given that it has lasted so far
    for start, end in zip(starts[ends > saved], ends[ends > saved], strict=True):
        possible = np.append(start + kind.stay(rng, np.full(5000, start)), end)
        endings.append(rng.choice(possible[possible > saved], futures))
    inside = 0
    for left in np.reshape(endings, (-1, futures)).T:
        came, gone = kind.draw(rng, saved, max(times[-1], saved))
        known = ends[ends <= saved]
        gone = np.concatenate([known, left, gone])
        counts = np.searchsorted(np.append(starts, came), times) - np.searchsorted(
            np.sort(gone), times
        )
        inside += (found["low"] <= counts) & (counts <= found["high"])
    return inside / futures, found["widening"].mean()


if __name__ == "__main__":
    for name, kind in KINDS.items():
        found = [
            x for seed in range(int(sys.argv[1])) if (x := coverage(kind, seed))[0] is not None
        ]
        print(f"{name:<36}{len(found):>3} plans", end="")
        if found:
            shares, widening = (np.mean(x, axis=0) for x in zip(*found, strict=True))
            print(
                f", covers {shares.min():.0%} to {shares.max():.0%}, widened {widening:.2f}", end=""
            )
        print(flush=True)
