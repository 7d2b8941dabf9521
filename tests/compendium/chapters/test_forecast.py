"""The forecast chapter on seeded logs of known law, as their owners would save them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from seeded_logs import KINDS, chapter, coverage
from toy_compendium import REPOSITORY

from mtq import Error
from mtq.compendium._commands.run import command as run_command


def simulated(per_day, days, law, seed=1, hours=(0, 24)):
    """Return starts and ends in hours, as they stand after so many days."""
    rng = np.random.default_rng(seed)
    size = rng.poisson(per_day * days)
    starts = np.sort(24 * rng.integers(days, size=size) + rng.uniform(*hours, size))
    ends = starts + law.rvs(size, random_state=rng)
    return starts, np.where(ends > 24 * days, np.inf, ends)


def as_dates(log):
    return [24 * np.floor(x / 24) for x in log]


@pytest.fixture
def page_of(tmp_path, monkeypatch):
    monkeypatch.chdir(REPOSITORY)

    def run(starts, ends, zone=None, **values):
        clock = pd.Timestamp("2024-02-29") + pd.to_timedelta(starts, "h")
        start = clock.tz_localize(zone).round("s")
        stay = pd.to_timedelta(np.where(np.isinf(ends), np.nan, ends - starts), "h").round("s")
        log = pd.DataFrame({"admitted": start, "discharged": start + stay})
        log.to_csv(tmp_path / "log.csv", index=False, na_rep="NULL")
        values |= {"log": tmp_path / "log.csv", "start_column": "Admitted"}
        values |= {"end_column": "discharged"}
        run_command("forecast", [[k, str(x)] for k, x in values.items()], [], tmp_path)
        page = (tmp_path / "forecast.html").read_text("utf-8").partition("</main>")[0]
        prose = "".join(part.rpartition("</details>")[2] for part in page.split("<details>"))
        return json.loads((tmp_path / "forecast.json").read_bytes())["answers"], prose

    return run


def test_long_stays_with_open_rows_and_a_stray_start(page_of):
    starts, ends = simulated(15, 90, stats.expon(scale=240))
    starts[0], ends[0] = starts[0] - 672, ends[0] - 672
    found, page = page_of(starts, ends, lead=48)
    assert found["mean_stay"] == pytest.approx(240, rel=0.07)  # in hours, as the manual says
    assert found["present_at_end"] == np.isinf(ends).sum() > 100
    assert found["coverage"] == pytest.approx(found["claimed_coverage"], abs=0.15)
    assert found["error_model"] < found["error_median"]
    assert stats.poisson.ppf(0.5, 150) < found["plan"] < 1.3 * max(150, found["present_at_end"])
    assert found["warnings"] == "no warning"
    assert "set no rate: row 2" in page and "2 days ahead" in page
    assert "LaGuardia" not in page and "flights" not in page.lower()


def test_short_stays_follow_the_local_clock_across_its_change(page_of):
    log = simulated(40, 60, stats.gamma(4, scale=0.25), hours=(8, 12))
    found, page = page_of(*log, zone="Europe/Berlin", training=28, lead=2)
    assert found["mean_stay"] == pytest.approx(1, rel=0.04)
    assert found["error_model"] < 0.6 and found["widening"] < 1.5
    assert found["coverage"] == pytest.approx(found["claimed_coverage"], abs=0.05)
    assert "The clock changes" in page


def test_a_page_without_a_plan_says_why_and_prints_none(page_of):
    starts, ends = simulated(5, 60, stats.gamma(4, scale=48))
    found, page = page_of(starts[ends < np.inf], ends[ends < np.inf])
    assert "leaves out the stays that have not ended" in found["warnings"]
    assert found["plan"] == "no plan" and "There is no plan" in page and "The decision" not in page


@pytest.mark.parametrize("name", KINDS)
def test_an_interval_covers_at_every_lead_or_there_is_no_plan(name):
    found = [x for seed in (1, 2) if (x := coverage(KINDS[name], seed, 150))[0] is not None]
    if name.startswith("as assumed"):
        assert len(found) == 2 and np.mean([widening for _, widening in found]) < 1.15
    if name in ("evening stays are longer", "2.5 days with a daily wave"):
        assert not found
    elif found:
        assert np.mean([shares for shares, _ in found], axis=0).min() >= 0.8


def test_with_stays_of_one_length_those_present_are_known():
    found = chapter(*simulated(240, 28, stats.uniform(3, 1e-9)))
    t, ahead = found["end"], np.array([1, 2.5])
    _, chances = found["forecast"](found["rates"], found["ages"], found["survival"], t, ahead)
    stayed = t - found["starts"][found["ends"] > t]
    np.testing.assert_allclose(chances, stayed + ahead[:, None] < 3, atol=1e-9)


def test_a_row_that_was_never_closed_is_named_and_the_way_out_works():
    starts, ends = simulated(48, 90, stats.expon(scale=0.25))
    ends[5] = np.inf
    with pytest.raises(Error, match=r"1 row.*: row 7\. .* -p longest (\d+)") as caught:
        chapter(starts, ends)
    longest = int(str(caught.value).partition("-p longest ")[2].partition(";")[0])
    assert chapter(starts, ends, longest=longest)["mean_stay"] == pytest.approx(0.25, rel=0.04)


def test_an_extract_of_everyone_present_in_a_year():
    starts, ends = simulated(8, 1500, stats.expon(scale=2400))
    inside = ends > 24 * (1500 - 365)
    found = chapter(starts[inside], ends[inside])
    assert found["mean_stay"] / 24 == pytest.approx(100, rel=0.06)
    assert found["final_rates"].mean() * 24 == pytest.approx(8, rel=0.06)


def test_the_trial_is_at_all_hours():
    found = chapter(*simulated(4, 2050, stats.expon(scale=2), hours=(9, 14)))
    assert len(set(found["moments"] % 24 // 1)) == 24 and found["scores"]["model"] > 0.05


def test_a_rule_with_no_queue_that_wins_is_said_first():
    starts = np.sort(np.add.outer(24 * np.arange(42), np.repeat([6.25, 9.75, 15.5], 20)).ravel())
    found = chapter(starts, starts + np.where(starts % 24 < 7, 1, 5))
    assert "no queue in it" in found["winner"]
    assert next(iter(found["chapter"]._record.values)) == "best"


def test_a_few_stays_with_dates_alone():
    starts, ends = as_dates(simulated(1.2, 50, stats.lognorm(0.5, scale=100)))
    found = chapter(starts, ends)
    assert found["mean_stay"] == pytest.approx(113, rel=0.2)
    assert found["present"](found["end"]) == np.isinf(ends).sum()
    assert found["per"] == found["unit"][:-1] == "day" and found["end"] % 24 == 12


def test_stays_of_under_a_day_with_dates_alone():
    found = chapter(*as_dates(simulated(400, 90, stats.expon(scale=10))))
    assert found["scores"]["model"] < 1.15 * found["scores"]["training median"]
    assert found["covered"] == pytest.approx(found["claimed"], abs=0.1)


@pytest.mark.parametrize(
    ("per_day", "days", "message"),
    [(1, 10, "needs at least 20"), (50, 1, "at least two days"), (10, 4, "too few to tell")],
)
def test_a_log_that_cannot_support_a_forecast_is_told_why(per_day, days, message):
    with pytest.raises(Error, match=message):
        chapter(*simulated(per_day, days, stats.gamma(9, scale=24)))


def test_dates_alone_cannot_tell_stays_that_never_pass_midnight():
    with pytest.raises(Error, match="add the times of day"):
        chapter(*as_dates(simulated(20, 30, stats.uniform(0, 2), hours=(9, 17))))


def test_a_lead_that_passes_the_last_noon_is_refused():
    with pytest.raises(Error, match="too few to test a forecast 30 hours ahead"):
        chapter(*as_dates(simulated(400, 4, stats.expon(scale=4))), training=2, lead=30)


def test_a_sparse_log_gets_no_period_and_a_lead_that_suits_its_long_stays():
    law = stats.rv_histogram(([4, 0, 1], [0, 0.5, 100, 200]), density=False)
    found = chapter(*simulated(2.5, 36, law))
    assert found["cycle"] == 1 and found["horizon"] >= 4
