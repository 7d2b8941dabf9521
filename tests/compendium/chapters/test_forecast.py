"""The forecast chapter on seeded logs of known law, as their owners would save them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toy_compendium import REPOSITORY

from mtq import Error
from mtq.compendium._commands.run import command as run_command


def simulated(per_day, days, law, seed=1, hours=(0, 24), zone=None):
    """Return a log as it stands after so many days from 29 February."""
    rng = np.random.default_rng(seed)
    size = rng.poisson(per_day * days)
    clock = np.sort(24 * rng.integers(days, size=size) + rng.uniform(*hours, size))
    start = (pd.Timestamp("2024-02-29") + pd.to_timedelta(clock, "h")).tz_localize(zone).round("s")
    end = start + pd.to_timedelta(law.rvs(size, random_state=rng), "h").round("s")
    saved = (pd.Timestamp("2024-02-29") + pd.Timedelta(days=days)).tz_localize(zone)
    return pd.DataFrame({"admitted": start, "discharged": end.where(end <= saved)})


@pytest.fixture
def forecast(tmp_path, monkeypatch):
    monkeypatch.chdir(REPOSITORY)

    def run(log, **values):
        log.to_csv(tmp_path / "log.csv", index=False, na_rep="NULL")
        values |= {
            "log": tmp_path / "log.csv",
            "start_column": "Admitted",
            "end_column": "discharged",
        }
        run_command("forecast", [[k, str(x)] for k, x in values.items()], [], tmp_path)
        page = (tmp_path / "forecast.html").read_text("utf-8").partition("</main>")[0]
        prose = "".join(part.rpartition("</details>")[2] for part in page.split("<details>"))
        return json.loads((tmp_path / "forecast.json").read_bytes())["answers"], prose

    return run


def test_long_stays_with_open_rows_and_a_stray_start(forecast):
    log = simulated(15, 90, stats.expon(scale=240))
    log.loc[0] -= pd.Timedelta(weeks=4)
    found, page = forecast(log, lead=48)
    assert found["mean_stay"] == pytest.approx(240, rel=0.07)
    assert found["present_at_end"] == log["discharged"].isna().sum() > 100
    assert found["coverage"] == pytest.approx(found["claimed_coverage"], abs=0.15)
    assert found["error_model"] < found["error_median"]
    assert stats.poisson.ppf(0.5, 150) < found["plan"] < 1.3 * max(150, found["present_at_end"])
    assert "set no rate: row 2" in page and "2 days ahead" in page
    assert "LaGuardia" not in page and "flights" not in page.lower()


def test_short_stays_follow_the_local_clock_across_its_change(forecast):
    law = stats.gamma(4, scale=0.25)
    found, page = forecast(
        simulated(40, 60, law, hours=(8, 12), zone="Europe/Berlin"), training=28, lead=2
    )
    assert found["mean_stay"] == pytest.approx(1, rel=0.04)
    assert found["error_model"] < 0.7  # with the schedule an hour off it is over 1
    assert found["coverage"] == pytest.approx(found["claimed_coverage"], abs=0.05)
    assert "The clock changes" in page


def test_a_few_stays_with_dates_alone(forecast):
    log = simulated(1.2, 50, stats.lognorm(0.5, scale=100)).apply(lambda x: x.dt.normalize())
    found, page = forecast(log)
    assert found["mean_stay"] == pytest.approx(113, rel=0.2) and "counted at noon" in page
    assert found["present_at_end"] == log["discharged"].isna().sum()


def test_a_log_without_its_running_stays_is_told_so(forecast):
    found, _ = forecast(simulated(5, 60, stats.gamma(4, scale=48)).dropna())
    assert "leaves out the stays that have not ended" in found["warnings"]


@pytest.mark.parametrize(
    ("per_day", "days", "message"),
    [(1, 10, "needs at least 20"), (50, 1, "at least two days"), (10, 4, "too few to tell")],
)
def test_a_log_that_cannot_support_a_forecast_is_told_why(forecast, per_day, days, message):
    with pytest.raises(Error, match=message):
        forecast(simulated(per_day, days, stats.gamma(9, scale=24)))


def test_stays_of_under_a_day_with_dates_alone(forecast):
    log = simulated(400, 90, stats.expon(scale=10)).apply(lambda x: x.dt.normalize())
    found, _ = forecast(log)
    assert found["error_model"] < 1.15 * found["error_median"]
    assert found["coverage"] == pytest.approx(found["claimed_coverage"], abs=0.05)


def test_a_sparse_log_gets_no_period_and_a_lead_that_suits_its_long_stays(forecast):
    law = stats.rv_histogram(([4, 0, 1], [0, 0.5, 100, 200]), density=False)
    found, page = forecast(simulated(2.5, 36, law))
    assert "none: a constant rate" in page and found["lead_hours"] >= 4
