"""Nine agents on a ring follow a regulation signal, while one is killed and returns.

Run with ``python -m cases.tracking [PLOT.png]``. Each agent is a process on this machine, and the
devices and the signal are made up.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cases.local_fleet import LocalFleet

AGENTS, STEPS = 9, 300
VICTIM = "site2"


def devices(agents: int) -> pd.DataFrame:
    """A generator at each site, and a battery at every third."""
    rng, sites = np.random.default_rng(0), [f"site{k}" for k in range(agents)]
    costs = {"c2": rng.uniform(2, 8, agents), "c1": rng.uniform(20, 40, agents)}
    generators = {
        "agent": sites,
        "name": "generator",
        "pmin": 0.0,
        "pmax": rng.uniform(2, 4, agents),
    }
    batteries = {
        "agent": sites[::3],
        "name": "battery",
        "pmin": -1.0,
        "pmax": 1.0,
        "c2": 10,
        "c1": 42,
    }
    return pd.concat([pd.DataFrame(generators | costs), pd.DataFrame(batteries)], ignore_index=True)


def signal(steps: int) -> np.ndarray:
    """The MW per site: a slow swing, and a regulation signal that reverts to zero."""
    noise = (
        pd.Series(np.random.default_rng(1).normal(0, 1, steps)).ewm(alpha=0.04, adjust=False).mean()
    )
    return 1.5 + 0.4 * np.sin(np.arange(steps) / 40) + 0.8 * noise.to_numpy()


def track(agents: int, steps: int) -> pd.DataFrame:
    """Return one row per step. The first site measures the whole demand."""
    units, rows = devices(agents), []
    ring = nx.cycle_graph(units.agent.unique().tolist())
    with tempfile.TemporaryDirectory() as folder, LocalFleet(ring, units, Path(folder)) as fleet:
        for name in ring:
            fleet.start(name)
        fleet.wait_until_ready()
        for step, demand in enumerate(agents * signal(steps)):
            if step == steps // 3:
                fleet.kill(VICTIM)
            if step == 2 * steps // 3:
                fleet.start(VICTIM)
                fleet.wait_until_ready()
            answers = fleet.step(
                {name: {"demand": demand * (name == "site0")} for name in fleet.processes}
            )
            supply = sum(sum(answer["dispatch"].values()) for answer in answers.values())
            rows.append(answers["site0"] | {"demand": demand, "supply": supply})
    return pd.DataFrame(rows).drop(columns="dispatch")


def plot(steps: pd.DataFrame, path: str) -> None:
    figure = Figure(figsize=(9, 6), layout="constrained")
    power, price, agents = figure.subplots(3, sharex=True, height_ratios=[3, 2, 1])
    power.plot(steps.demand, color="0.7", linewidth=4, label="demand")
    power.plot(steps.supply, label="supply")
    power.set(ylabel="MW", title=f"{VICTIM} is killed, and returns")
    power.legend()
    price.plot(steps.price.astype(float))
    price.set(ylabel="price, $/MWh")
    agents.step(steps.index, steps.agents, where="post")
    agents.set(ylabel="agents", xlabel="step", yticks=sorted(set(steps.agents)))
    figure.savefig(path)


def main(path: str = "tracking.png", agents: int = AGENTS, count: int = STEPS) -> None:
    steps = track(agents, count)
    print(
        steps.groupby(["agents", "status"])
        .size()
        .rename("steps")
        .reset_index()
        .to_string(index=False)
    )
    print(f"The largest mismatch is {abs(steps.supply - steps.demand).max():.1e} MW.")
    print(f"Median step: {steps.rounds.median():.0f} rounds, {steps.seconds.median():.3f} s.")
    plot(steps, path)


if __name__ == "__main__":
    main(*sys.argv[1:2])
