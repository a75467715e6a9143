"""Agents as real processes on a ring: ``python -m benchmarks.fleet [--agents N] [--steps N]``.

Each optimal step is checked against bisection on the price. Then one agent is killed, one is
stopped, and two links are cut, and each is mended in turn. It needs Linux.
"""

from __future__ import annotations

import argparse
import re
import signal as signals
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from cases.local_fleet import LocalFleet
from cases.tracking import devices, signal
from tests.support.relay import through_relays

BISECTIONS, ACCURACY = 100, 1e-6
AFTER_A_FAULT = 6  # steps


def central(units: pd.DataFrame, demand: float) -> np.ndarray:
    c2, c1, lower, upper = units[["c2", "c1", "pmin", "pmax"]].to_numpy().T
    low, high = -1e3, 1e3
    for _ in range(BISECTIONS):
        price = (low + high) / 2
        x = np.clip((price - c1) / (2 * c2), lower, upper)
        low, high = (price, high) if x.sum() < demand else (low, price)
    return x


class Trial:
    """Steps a fleet, and keeps what its answers show."""

    def __init__(self, fleet: LocalFleet, units: pd.DataFrame, steps: int) -> None:
        self.fleet, self.units, self.signal = fleet, units, iter(signal(steps))
        self.answers: list[dict[str, Any]] = []
        self.error = self.imbalance = 0.0
        self.divided = 0  # the steps in which the agents of one side differ in their status

    def step(self, sides: Sequence[Sequence[str]]) -> bool:
        """Return whether each of ``sides`` is optimal among all its agents."""
        demand, is_optimal = next(self.signal), True
        answers = self.fleet.step({name: {"demand": demand} for side in sides for name in side})
        self.answers += answers.values()
        for side in sides:
            own = self.units[self.units.agent.isin(side)]
            x = np.array(
                [answers[a]["dispatch"][n] for a, n in zip(own.agent, own.name, strict=True)]
            )
            found = {(answers[name]["status"], answers[name]["agents"]) for name in side}
            self.divided += len(found) > 1
            is_optimal &= found == {("optimal", len(side))}
            if found == {("optimal", len(side))}:
                self.error = max(self.error, abs(x - central(own, demand * len(side))).max())
            if found <= {("optimal", len(side)), ("feasible", len(side))}:
                self.imbalance = max(self.imbalance, abs(x.sum() - demand * len(side)))
        return is_optimal

    def megabytes(self) -> float:
        """The largest resident memory of an agent."""
        texts = (Path(f"/proc/{p.pid}/status").read_text() for p in self.fleet.processes.values())
        return max(int(re.findall(r"VmRSS:\s*(\d+)", text)[0]) for text in texts) / 1e3

    def after(self, title: str, act: Callable[[], object], *sides: Sequence[str]) -> bool:
        act()
        self.answers = []
        optimal = [self.step(sides) for _ in range(AFTER_A_FAULT)]
        first = next((k + 1 for k in range(AFTER_A_FAULT) if all(optimal[k:])), None)
        longest = max(answer["seconds"] for answer in self.answers)
        print(f"{title}: optimal from step {first}; the longest step took {longest:.3f} s")
        return first is not None


def _steady(trial: Trial, names: list[str], steps: int) -> None:
    memory, optimal = [], 0
    for step in range(steps):
        optimal += trial.step([names])
        memory += [trial.megabytes()] * (step in (steps // 10, steps - 1))
    table = pd.DataFrame(trial.answers)
    seconds = table.seconds.quantile([0.5, 0.99, 1]).tolist()
    print(
        f"{optimal:,} of {steps:,} steps are optimal at every agent: {dict(Counter(table.status))}"
    )
    print(f"In {trial.divided} steps the agents differ in their status.")
    print(f"rounds: median {table.rounds.median():.0f}, most {table.rounds.max()}")
    print("seconds: median {:.3f}, 99th percentile {:.3f}, most {:.3f}".format(*seconds))
    print("MB after a tenth of the steps, and at the end: {:.1f}, {:.1f}".format(*memory))


def _faults(trial: Trial, names: list[str]) -> bool:
    fleet, half, rest = trial.fleet, len(names) // 2, names[1:]

    def restart(*again: str) -> None:
        for name in again:
            fleet.start(name)
        fleet.wait_until_ready()

    def cut(is_cut: bool) -> None:
        for relay in relays:
            relay.is_cut = is_cut

    def send(number: int) -> Callable[[], None]:
        return lambda: fleet.processes[names[0]].send_signal(number)

    ok = trial.after("kill", lambda: fleet.kill(names[0]), rest)
    ok &= trial.after("return", lambda: restart(names[0]), names)
    ok &= trial.after("stop", send(signals.SIGSTOP), rest)
    ok &= trial.after("continue", send(signals.SIGCONT), names)
    links = (names[0], names[-1]), (names[half - 1], names[half])
    relays, ends = through_relays(fleet.files, links), [name for link in links for name in link]
    for name in ends:
        fleet.kill(name)
    ok &= trial.after("restart behind relays", lambda: restart(*ends), names)
    ok &= trial.after("cut two links", lambda: cut(True), names[:half], names[half:])
    # The two sides step in milliseconds, which is faster than TCP can connect again.
    ok &= trial.after(
        "mend, 0.1 s before the next step", lambda: (cut(False), time.sleep(0.1)), names
    )
    for relay in relays:
        relay.close()
    return ok


def main() -> int:
    """The exit status is 1 if an optimal step is wrong, or if the fleet does not recover."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fleet", description=__doc__)
    parser.add_argument("--agents", type=int, default=9)
    parser.add_argument("--steps", type=int, default=2400)
    parser.add_argument("--no-faults", action="store_true")
    given, flags = parser.parse_known_args()  # the others are those of dana agent
    units = devices(given.agents)
    names = units.agent.unique().tolist()
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalFleet(nx.cycle_graph(names), units, Path(folder), flags) as fleet,
    ):
        for name in names:
            fleet.start(name)
        fleet.wait_until_ready()
        trial = Trial(fleet, units, given.steps + 10 * AFTER_A_FAULT)
        _steady(trial, names, given.steps)
        recovers = given.no_faults or _faults(trial, names)
    print(f"At most, the error is {trial.error:.1e} MW and the imbalance {trial.imbalance:.1e} MW.")
    return int(not (recovers and trial.error <= ACCURACY))


if __name__ == "__main__":
    sys.exit(main())
