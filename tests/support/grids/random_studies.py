"""Random studies that mix all that the PTDF form takes, solved in both forms.

python -m tests.support.grids.random_studies 1000
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd

import pyomo_dana as dana
from pyomo_dana.problem.certificate import certify
from pyomo_dana.problem.parts import find_parts


def _branches(rng, buses):
    """A tree, some of whose branches have no reactance, and chords, some with a phase shift."""
    tree = [(rng.choice(buses[:k]), buses[k]) for k in range(1, len(buses))]
    chords = [rng.choice(buses, 2, replace=False) for _ in range(len(tree))]
    for k, (near, far) in enumerate([*tree, *chords]):
        is_chord = k >= len(tree)
        x = 0 if not is_chord and rng.random() < 0.1 else rng.uniform(0.02, 0.3)
        rating = rng.choice([0, rng.uniform(15, 60), rng.uniform(60, 200)])
        shift = rng.uniform(-3, 3) if is_chord and rng.random() < 0.2 else 0
        angle = rng.uniform(4, 12) if rng.random() < 0.2 else 360
        yield [near, far, 0, x, 0, rating, 0, 1.3 * rating, 0, shift, 1, -angle, angle]


def _cost(rng, least, most):
    kind, row = rng.choice(5, p=[0.35, 0.1, 0.25, 0.25, 0.05]), np.zeros(12)
    if kind == 3:
        points = np.linspace(0, most, 4)
        values = np.append(0, np.cumsum(np.sort(rng.uniform(5, 60, 3)) * most / 3))
        return np.r_[1, 0, 0, 4, np.c_[points, values].ravel()]
    slope = 20 if kind == 1 else rng.uniform(-2, 60)  # equal slopes make ties
    row[:8] = (
        2,
        0,
        0,
        4,
        1e-4 * (kind == 4 and least >= 0),
        rng.uniform(0, 0.2) * (kind == 2),
        slope,
        7,
    )
    return row


def random_study(seed):
    """Return a MATPOWER case as a dict, and the keywords of its study."""
    rng = np.random.default_rng(seed)
    bus, branch, gen, cost, islands = [], [], [], [], []
    for _ in range(rng.choice([1, 1, 2, 3])):
        own = len(bus) + 1 + np.arange(rng.integers(1, 12))
        islands.append(own)
        for number in own:
            load, angle = rng.choice([0, rng.uniform(-5, 45)], p=[0.2, 0.8]), rng.uniform(-9, 9)
            bus.append(
                [number, 3 if number == own[0] else 1, load, 0, 0, 0, 1, 1, angle, 110, 1, 1.1, 0.9]
            )
        branch += _branches(rng, own)
        for _ in range(2 + len(own) // 2):
            most = rng.uniform(30, 150)
            least = rng.choice([0, 0.1 * most, -0.1 * most], p=[0.8, 0.1, 0.1])
            most = least + 5 if rng.random() < 0.05 else most
            gen.append([rng.choice(own), 0, 0, 0, 0, 1, 100, 1, most, least])
            cost.append(_cost(rng, least, abs(most)))
    if not branch:
        return random_study(seed + 10**6)
    case = {"version": "2", "baseMVA": 100.0}
    case |= {"bus": bus, "branch": branch, "gen": gen, "gencost": cost}
    if rng.random() < 0.4:
        near, far = rng.choice(len(bus), 2, replace=False) + 1
        loss = rng.choice([0, 0.03])
        case["dcline"] = [
            [near, far, 1, 0, 0, 0, 0, 1, 1, -30 * (not loss), 40, 0, 0, 0, 0, 0, loss]
        ]
    case = {k: np.array(v, float) if isinstance(v, list) else v for k, v in case.items()}
    return case, _keywords(rng, len(bus), len(gen))


def _keywords(rng, buses, units):
    keywords = {"line_limits": True}
    for name, chance, value in (
        ("shed_price", 0.5, rng.choice([50, 1000, 10_000])),
        ("overload_price", 0.35, rng.choice([5, 200, 3000])),
        ("contingencies", 0.3, "all"),
    ):
        if rng.random() < chance:
            keywords[name] = value
    if rng.random() < 0.25:
        return keywords
    periods = rng.choice([1, 2, 3, 6, 24, 40])
    profile = pd.DataFrame(
        {"factor": 0.8 + 0.2 * np.sin(np.arange(periods) / 3 + rng.uniform(0, 6))}
    )
    if rng.random() < 0.3:  # a wind farm, with calm hours
        profile["gen 1"] = rng.uniform(-20, 30, periods).clip(0)
    keywords |= {"profile": profile, "period_hours": rng.choice([1, 0.25, 2])}
    if rng.random() < 0.5:
        ramps = {
            f"gen {j + 1}": rng.choice([0, 3, 10, 500], p=[0.1, 0.4, 0.4, 0.1])
            for j in range(units)
        }
        keywords["ramp"] = ramps if rng.random() < 0.5 else "15%"
    if rng.random() < 0.4:
        count = rng.integers(1, 4)
        stores = {"bus": rng.integers(1, buses + 1, count), "power": 15, "energy": 40}
        keywords["storage"] = pd.DataFrame(stores | {"efficiency": rng.choice([1, 0.8], count)})
    return keywords


def satisfies_angle_model(result, tol=1e-7):
    """Whether the values and all duals pass the engine's own certificate of the angle form."""
    raw = result.raw
    duals = np.append(raw.prices, raw.local_duals)
    return certify(raw.problem, find_parts(raw.problem), raw.x, duals, tol).holds(tol)


def compare(seed):
    """Return the PTDF form's result, and what is wrong with it or None."""
    case, keywords = random_study(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dana.DispatchWarning)
        ours, theirs = (
            dana.run_dispatch(case, **keywords, formulation=f) for f in ("ptdf", "angles")
        )
    if ours.status != theirs.status or ours.status not in ("optimal", "infeasible"):
        return ours, f"{ours.status}, and {theirs.status} in angles"
    if ours.solved and abs(ours.cost - theirs.cost) > 1e-6 * max(abs(theirs.cost), 1):
        return ours, f"cost {ours.cost}, and {theirs.cost} in angles"
    if ours.solved and not satisfies_angle_model(ours):
        return ours, "the prices fail the angle model's KKT conditions"
    return ours, None


def main(count, first=0):
    outcomes, faults = Counter(), 0
    for seed in range(first, first + count):
        result, fault = compare(seed)
        outcomes[f"{result.status} in {result.formulation}"] += 1
        if fault or result.outcome.notes:
            print(f"seed {seed}: {fault or result.outcome.notes[0]}", flush=True)
        faults += bool(fault)
    print(f"{dict(outcomes)}; {faults} differ")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
