"""Cuts a grid into the input files of its areas: a MATPOWER case and a table of ties for each."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path

import numpy as np

from pyomo_dana.errors import DispatchWarning, InputError
from pyomo_dana.grid.data.case import Case, Link, Unit
from pyomo_dana.grid.data.costs import Cost
from pyomo_dana.grid.data.topology import adjacency, components
from pyomo_dana.grid.io.matpower import cut_notes
from pyomo_dana.grid.io.sources import CaseSource, read_grid
from pyomo_dana.grid.private.ties import BASE_MVA, Tie
from pyomo_dana.grid.study.prepare import prepare
from pyomo_dana.grid.study.scenario import AreaChoice, FilePath, Scenario
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Index, Mask

_PQ, _PV, _REFERENCE = 1, 2, 3  # MATPOWER's bus types
_CURVE, _POLYNOMIAL = 1, 2  # MATPOWER's cost models
_FULL_TURN = 360  # degrees; MATPOWER reads this angle limit as none
_LEAST_RATING = 1e-12  # MW; it replaces a rating of 0, which MATPOWER reads as no limit

Row = tuple[Sequence[float], str]  # a row's values, and its element's key in the whole grid


def cut_case(
    grid: CaseSource, areas: AreaChoice | None, folder: FilePath
) -> list[tuple[Path, Path]]:
    """Cut a grid into areas, and write the case and the ties of each for `run_area`.

    Parameters
    ----------
    grid : pandapowerNet, str, path or dict
        The whole grid, as `run_dispatch` takes it.
    areas : int, str, mapping, DataFrame or path
        A number of areas, ``"case"`` for the case's own, or the area of each bus.
    folder : path
        Where to write. It is created if need be, and no file in it is overwritten.

    Returns
    -------
    list of (Path, Path)
        For each rank K, the MATPOWER case ``area_K.m`` and the table ``ties_K.csv``.
    """
    study = prepare(read_grid(grid), Scenario(line_limits=True, areas=areas))
    assert study.areas is not None
    area, spare = study.areas.of_bus, count(max(study.case.buses) + 1)
    _check(study, area)
    numbers = [next(spare) if bus == -1 else bus for bus in study.case.buses]  # star points
    paths, texts = [], {}
    for rank, ties in enumerate(_ties(study, area, numbers)):
        paths.append((Path(folder, f"area_{rank}.m"), Path(folder, f"ties_{rank}.csv")))
        texts[paths[-1][0]] = _script(study, area == rank, numbers, f"area_{rank}")
        texts[paths[-1][1]] = "".join(",".join(map(str, t)) + "\n" for t in [Tie._fields, *ties])
    for path in filter(Path.exists, texts):
        raise InputError(f"{path} exists. Remove it, or give another folder.")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"The areas cannot be written to {folder}: {error.strerror}.") from None
    for note in study.case.notes:
        warnings.warn(note, DispatchWarning, stacklevel=2)
    return paths


def _check(study: Study, area: Index) -> None:
    for unit in study.case.units:
        if unit.link and area[unit.bus] != area[unit.link.bus]:
            raise InputError(
                f"{unit.key} joins two areas, and a tie cannot be a DC line. Put both its buses "
                "in one area."
            )
    if len(study.held_angles) > study.islands:
        raise InputError(
            f"{study.case.name} has several reference buses in one island, and private areas "
            "hold one angle. Keep one of them."
        )


def _ties(study: Study, area: Index, numbers: list[int]) -> list[list[Tie]]:
    b = study.case.branches
    ties: list[list[Tie]] = [[] for _ in range(area.max() + 1)]
    for k in np.flatnonzero(study.live & (area[b.source] != area[b.target])):
        near, far = int(area[b.source[k]]), int(area[b.target[k]])
        x, r = BASE_MVA * b.reactance[k], BASE_MVA * b.resistance[k]
        angles = np.degrees([b.shift[k], b.least_angle[k], b.most_angle[k]])
        data = map(float, (x, max(b.limit[k], _LEAST_RATING), r, *angles))
        tie = Tie(far, numbers[b.source[k]], numbers[b.target[k]], *data)
        ties[near].append(tie)
        ties[far].append(tie.reversed(near))
    return ties


def _script(study: Study, inside: Mask, labels: list[int], name: str) -> str:
    """Return the text of one area's MATPOWER case.

    It holds only the DC model: reactances include the tap ratios, and each bus has one net load.
    """
    case, spare = study.case, count(max(*labels, 0) + 1)
    numbers = [label if label > 0 else next(spare) for label in labels]  # as MATPOWER needs
    rows = np.flatnonzero(inside).tolist()
    demand = np.bincount(case.loads.bus, case.loads.power, len(numbers))
    wires = study.live & inside[case.branches.source] & inside[case.branches.target]
    kinds = _bus_types(study, wires)
    buses: list[Row] = []
    for k in rows:
        angle = np.degrees(study.held_angles.get(k, 0.0))
        values = [numbers[k], kinds[k], demand[k], 0, 0, 0, 1, 1, angle, 0, 1, 1.1, 0.9]
        buses.append((values, f"bus {labels[k]}"))
    tables: dict[str, list[Row]] = {"bus": buses, "branch": list(_branches(study, wires, numbers))}
    for unit in (unit for unit in case.units if inside[unit.bus]):
        bus, link = numbers[unit.bus], unit.link
        row = [bus, 0, 0, 0, 0, 1, BASE_MVA, 1, unit.upper, unit.lower]
        if link:
            row = [
                bus,
                numbers[link.bus],
                1,
                link.set_point,
                0,
                0,
                0,
                1,
                1,
                *_dc_limits(unit, link),
            ]
            row += [0, 0, 0, 0, link.loss, 1 - link.gain]
        table = "dcline" if link else "gen"
        tables.setdefault(table, []).append((row, unit.key))
        tables.setdefault(f"{table}cost", []).append((_cost(unit.cost), unit.key))
    if "gen" not in tables:
        bus = next(numbers[k] for k in rows if kinds[k] == _REFERENCE)
        tables["gen"] = [([bus, 0, 0, 0, 0, 1, BASE_MVA, 1, 0, 0], "MATPOWER needs a generator")]
        tables["gencost"] = [(_cost(Cost()), "")]
    text = f"function mpc = {name}\nmpc.version = '2';\nmpc.baseMVA = {BASE_MVA:g};\n"
    text += "".join(_table(*item) for item in tables.items())
    text += "".join(_names(case, *item) for item in tables.items() if "cost" not in item[0])
    changes = {
        cut_notes.RENUMBERED: [[numbers[k], labels[k]] for k in rows if numbers[k] != labels[k]],
        cut_notes.NO_REACTANCE: (np.argwhere(case.branches.reactance[wires] == 0) + 1).tolist(),
    }
    if any(changes.values()):
        text += (
            "% MATPOWER needs positive bus numbers, and reactances that are not 0. What changed:\n"
        )
        text += f"mpc.{cut_notes.VERSION_FIELD} = {cut_notes.VERSION};\n"
        text += "".join(_table(f, [(row, "") for row in c]) for f, c in changes.items() if c)
    return text + ("mpc = toggle_dcline(mpc, 'on');\n" if "dcline" in tables else "")


def _bus_types(study: Study, wires: Mask) -> Index:
    """Return the bus types, with one reference per island of an area: a slack, or a PV bus."""
    case, kinds = study.case, np.full(len(study.island), _PQ)
    kinds[[unit.bus for unit in case.units if not unit.link]] = _PV
    kinds[list(study.held_angles)] = _REFERENCE
    by_type = np.argsort(-kinds, kind="stable")
    first = np.unique(components(adjacency(case, wires))[by_type], return_index=True)[1]
    kinds[by_type[first]] = _REFERENCE
    return kinds


def _dc_limits(unit: Unit, link: Link) -> list[float]:
    """Return a DC line's PMIN and PMAX. MATPOWER applies a negative limit at the far end."""
    limits = [p if p >= 0 else link.gain * p - link.loss for p in (unit.lower, unit.upper)]
    if any(p < 0 <= limit for p, limit in zip((unit.lower, unit.upper), limits, strict=True)):
        raise InputError(f"{unit.key} gains power in reverse, which MATPOWER cannot describe.")
    return limits


def _names(case: Case, table: str, rows: list[Row]) -> str:
    names = [" ".join(case.names.get(key, "").split()).replace("'", "''") for _, key in rows]
    lines = "".join(f"  '{name}';\n" for name in names)
    return f"mpc.{table}_name = {{\n{lines}}};\n" if any(names) else ""


def _branches(study: Study, wires: Mask, numbers: list[int]) -> Iterable[Row]:
    b = study.case.branches
    for k in np.flatnonzero(wires).tolist():
        ends = numbers[b.source[k]], numbers[b.target[k]]
        r, x = BASE_MVA * b.resistance[k], BASE_MVA * b.reactance[k] or cut_notes.SMALL_REACTANCE
        rating = max(b.limit[k], _LEAST_RATING) if np.isfinite(b.limit[k]) else 0
        angles = np.degrees([b.least_angle[k], b.most_angle[k]]).clip(-_FULL_TURN, _FULL_TURN)
        yield [*ends, r, x, 0, rating, 0, 0, 0, np.degrees(b.shift[k]), 1, *angles], b.names[k]


def _cost(cost: Cost) -> list[float]:
    if len(cost.lines) < 2:
        slope, intercept = cost.lines[0] if cost.lines else (0.0, 0.0)
        terms = [*cost.higher[::-1], cost.c2, cost.c1 + slope, cost.c0 + intercept]
        return [_POLYNOMIAL, 0, 0, len(terms), *terms]
    corners = cost.breakpoints
    points = [corners[0] - BASE_MVA, *corners, corners[-1] + BASE_MVA]
    return [_CURVE, 0, 0, len(points), *(value for p in points for value in (p, cost(p)))]


def _table(name: str, rows: Sequence[Row]) -> str:
    width, lines = max((len(values) for values, _ in rows), default=0), []
    for values, key in rows:
        padded = [*values, *[0] * (width - len(values))]
        text = " ".join(repr(float(value)).removesuffix(".0") for value in padded)
        lines.append(f"  {text.replace('inf', 'Inf')};{f' % {key}' if key else ''}\n")
    return f"mpc.{name} = [\n{''.join(lines)}];\n"
