"""What faulty links cost in rounds, and how much noise the default method bears.

Run with ``python -m cases.faults [--seeds 100] [--plot results/faults.png]``.
"""

from __future__ import annotations

import argparse
import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pyomo_dana as dana
from pyomo_dana.output.text import table
from pyomo_dana.plugin import solve_model

CASES = ("case118", "case3120sp")  # the second has only linear units
REFERENCE = Path(__file__).parent.parent / "tests/support/grids/dispatch.csv"
ACCURACY = 1e-6
# Each fault's levels, and whether it is run with all the seeds or a tenth of them.
LEVELS = {
    "loss": {0.02: False, 0.1: True, 0.3: True, 0.5: False},
    "delay": {1: False, 3: False, 10: False},
    "outage": {1e-5: False, 1e-4: False, 1e-3: False},
    "noise": dict.fromkeys([1e-12, 1e-9, 1e-6, 1e-3], False),
}
LABELS = {
    "loss": "share of messages lost",
    "delay": "longest delay, rounds",
    "outage": "outages a link and round",
    "noise": "relative noise",
}


@dataclass(frozen=True)
class Trial:
    """One case under one fault, with an entry for each seed."""

    case: str
    fault: str
    level: float
    rounds: np.ndarray
    slowdown: np.ndarray  # rounds, over those on sound links
    optimal: np.ndarray
    error: np.ndarray  # of the cost, relative to the reference


def study(case: str, seeds: int, levels: dict[str, Any] = LEVELS) -> list[Trial]:
    with REFERENCE.open() as file:
        best = next(float(row["cost"]) for row in csv.DictReader(file) if row["case"] == case)
    model, trials = dana.load_case(case), []
    sound = solve_model(model).rounds
    for fault, chosen in levels.items():
        for level, thorough in chosen.items():
            count = seeds if thorough else max(seeds // 10, 1)
            runs = [solve_model(model, faults={fault: level, "seed": k}) for k in range(count)]
            rounds = np.array([run.rounds for run in runs])
            optimal = np.array([run.status == "optimal" for run in runs])
            error = np.array([abs(run.cost / best - 1) for run in runs])
            trials.append(Trial(case, fault, level, rounds, rounds / sound, optimal, error))
    return trials


def report(trials: Sequence[Trial]) -> str:
    rows = [
        [
            trial.case,
            f"{trial.fault}={trial.level:g}",
            f"{trial.optimal.sum()} of {len(trial.optimal)}",
            (trial.optimal & ~(trial.error <= ACCURACY)).sum(),
            f"{trial.error.max():.0e}",
            f"{(trial.rounds / trial.slowdown)[0]:.0f}",
            f"{trial.rounds.mean():.0f}",
            trial.rounds.max(),
            f"{trial.slowdown.mean():.2f}",
        ]
        for trial in trials
    ]
    header = [
        "case",
        "fault",
        "optimal",
        "wrongly",
        "worst error",
        "sound",
        "rounds",
        "most",
        "slowdown",
    ]
    return table(header, rows, text_columns=2)


def draw(trials: Sequence[Trial]) -> Figure:
    figure = Figure(figsize=(12, 3.9), layout="constrained")
    for axes, fault in zip(figure.subplots(1, len(LEVELS)), LEVELS, strict=True):
        for k, case in enumerate(dict.fromkeys(trial.case for trial in trials)):
            own = [trial for trial in trials if (trial.case, trial.fault) == (case, fault)]
            levels = [trial.level for trial in own]
            values = [trial.error if fault == "noise" else trial.slowdown for trial in own]
            axes.plot(levels, [np.median(v) for v in values], f"C{k}o-", label=case)
            low, high = ([pick(v) for v in values] for pick in (np.min, np.max))
            axes.fill_between(levels, low, high, color=f"C{k}", alpha=0.2, linewidth=0)
        axes.set(xlabel=LABELS[fault], xscale="log" if fault in ("outage", "noise") else "linear")
        if fault == "noise":
            axes.set(yscale="log", ylabel="relative error of the cost")
        else:
            axes.set(ylim=(1, None), ylabel="rounds / rounds on sound links")
        axes.grid(alpha=0.3)
    figure.legend(
        handles=figure.axes[0].lines,
        title="median and range of the seeds",
        loc="outside upper center",
        ncols=4,
    )
    return figure


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, metavar="CASE")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--plot", type=Path, default=Path("results/faults.png"))
    given = parser.parse_args(argv)
    trials = [trial for case in given.cases for trial in study(case, given.seeds)]
    print(report(trials))
    given.plot.parent.mkdir(parents=True, exist_ok=True)
    draw(trials).savefig(given.plot, dpi=110)
    print(f"\nThe plot is in {given.plot}.")


if __name__ == "__main__":
    main()
