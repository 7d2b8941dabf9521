"""Run every benchmark and record the results. A missed target is recorded, and exits with 1."""

import datetime
import json
from pathlib import Path

from benchmarks import curves, targets
from benchmarks.measure import machine


def main() -> int:
    """Print each target as it is measured, then write `results.json`."""
    results = {"date": datetime.date.today().isoformat(), "machine": machine(), "targets": []}
    for row in targets.rows():
        verdict = {True: "met", False: "MISSED", None: ""}[row["met"]]
        print(f"{row['job']:<56}{row['result']:>8}   {row['target']:<26}{verdict}", flush=True)
        results["targets"].append(row)
    print("Measuring the curves", flush=True)
    results["time_against_size"] = curves.time_against_size()
    results["error_against_stiffness"] = curves.error_against_stiffness()
    text = json.dumps(results, indent=1, ensure_ascii=False)
    Path(__file__).with_name("results.json").write_text(text + "\n", encoding="utf-8")
    return int(any(row["met"] is False for row in results["targets"]))


if __name__ == "__main__":
    raise SystemExit(main())
