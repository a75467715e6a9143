"""Two- and three-winding transformers as DC branches, by pandapower's T model."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dana.grid.data.case import SIDES
from pyomo_dana.grid.io.pandapower.tables import Net, Table, characteristic
from pyomo_dana.linalg.arrays import Array, Mask

_SPLINE_FLAG = "tap_dependent_impedance"


@dataclass(frozen=True)
class Windings:
    """Two-winding transformers. Impedances are per unit of their own rating."""

    rating: Array  # MVA
    high: Array  # rated kV, taps included
    low: Array
    shift: Array  # radians
    resistance: Array
    reactance: Array
    iron_loss: Array  # MW
    no_load: Array  # MVA

    def tapped(self, factor: np.ndarray, on_high: Mask, on_low: Mask) -> Windings:
        """Return the windings with one side's voltage multiplied by the complex tap ``factor``."""
        high, low = np.where(on_high, factor, 1), np.where(on_low, factor, 1)
        shift = self.shift + np.angle(high) - np.angle(low)
        return replace(self, high=self.high * abs(high), low=self.low * abs(low), shift=shift)

    def series_impedance(
        self, high_bus: Array, low_bus: Array, split: Split = (0.5, 0.5)
    ) -> np.ndarray:
        """Return resistance + j·reactance, per unit on 1 MVA and on these bus voltages."""
        susceptance = np.sqrt(np.maximum(self.no_load**2 - self.iron_loss**2, 0))
        magnetising = (self.iron_loss - 1j * susceptance) / self.rating
        whole = self.resistance + 1j * self.reactance
        first = self.resistance * split[0] + 1j * self.reactance * split[1]
        series = whole + first * (whole - first) * magnetising  # star to delta
        ratio = (self.high / self.low) / (high_bus / low_bus)
        return as_impedance(
            series.real, series.imag * ratio, (self.low / low_bus) ** 2 / self.rating
        )


Split = tuple[Array | float, Array | float]  # the high side's share of resistance and reactance


def as_impedance(resistance: Array, reactance: Array, scale: Array) -> np.ndarray:
    """Return ``scale · (resistance + j·reactance)``, keeping a NaN in one part out of the other."""
    impedance = np.empty(len(scale), complex)
    impedance.real, impedance.imag = resistance * scale, reactance * scale
    return impedance


def two_winding(net: Net, table: Table) -> Windings:
    """Read the transformers of ``net.trafo``, each combined with its parallel units."""
    parallel = table.numbers("parallel", 1)
    rating = table.numbers("sn_mva") * parallel
    total, real = (_tabled(net, table, name) / 100 for name in ("vk_percent", "vkr_percent"))
    windings = Windings(
        rating,
        table.numbers("vn_hv_kv"),
        table.numbers("vn_lv_kv"),
        np.radians(table.numbers("shift_degree", 0)),
        real,
        np.sign(total) * np.sqrt(total**2 - real**2),
        table.numbers("pfe_kw", 0) / 1000 * parallel,
        table.numbers("i0_percent", 0) / 100 * rating,
    )
    for tap in ("tap", "tap2"):
        if f"{tap}_pos" in table:
            side = table.texts(f"{tap}_side")
            windings = windings.tapped(_tap_factor(net, table, tap), side == "hv", side == "lv")
    return windings


def three_winding(net: Net, table: Table) -> list[Windings]:
    """Return the star equivalent of ``net.trafo3w``: hv bus to star, then star to mv and lv."""
    rating = np.array([table.numbers(f"sn_{side}_mva") for side in SIDES])
    # The hv, mv and lv columns describe the pairs hv-mv, mv-lv and lv-hv.
    base = 100 * np.minimum(rating, np.roll(rating, -1, axis=0))
    total = np.array([_tabled(net, table, f"vk_{side}_percent") for side in SIDES]) / base
    real = np.array([_tabled(net, table, f"vkr_{side}_percent") for side in SIDES]) / base
    resistance, reactance = (
        rating * (pairs.sum(axis=0) / 2 - np.roll(pairs, -1, axis=0))
        for pairs in (real, np.sqrt(total**2 - real**2))
    )
    at_star = table.flags("tap_at_star_point", False)
    factor = _tap_factor(net, table, "tap")
    factor = np.where(at_star, 1 / factor, factor)
    loss_side = table.texts("loss_side") if "loss_side" in table else np.full(len(table), "hv")
    legs = []
    for i, side in enumerate(SIDES):
        leg = Windings(
            rating[i],
            table.numbers("vn_hv_kv"),
            table.numbers(f"vn_{side}_kv"),
            np.radians(table.numbers(f"shift_{side}_degree", 0)),
            resistance[i],
            reactance[i],
            table.numbers("pfe_kw", 0) / 1000 * (loss_side == side),
            table.numbers("i0_percent", 0) / 100 * rating[i] * (loss_side == side),
        )
        here, on_high = table.texts("tap_side") == side, at_star ^ (side == "hv")
        legs.append(leg.tapped(factor, here & on_high, here & ~on_high))
    return legs


def _tap_factor(net: Net, table: Table, tap: str) -> np.ndarray:
    """Return the complex factor by which the tap changer multiplies its side's voltage."""
    steps = np.nan_to_num(
        table.numbers(f"{tap}_pos", np.nan) - table.numbers(f"{tap}_neutral", np.nan)
    )
    rise = steps * table.numbers(f"{tap}_step_percent", 0) / 100
    angle = np.radians(table.numbers(f"{tap}_step_degree", 0))
    if f"{tap}_changer_type" in table:
        kind = table.texts(f"{tap}_changer_type")
    else:  # before pandapower 3
        kind = np.where(table.flags(f"{tap}_phase_shifter", False), "Ideal", "Ratio")
    turn = np.where(angle != 0, steps * angle, 2 * np.arcsin(rise / 2))
    factor = np.where((kind == "Ratio") | (kind == "Symmetrical"), 1 + rise * np.exp(1j * angle), 1)
    factor = np.where(kind == "Ideal", np.exp(1j * turn), factor)
    tabled = table.flags(f"{tap}_dependency_table", False)
    if tabled.any():
        rows = characteristic(net, "trafo_characteristic_table", table, f"{tap}_pos", tabled)
        turn = np.radians(rows.numbers("angle_deg", 0))
        factor[tabled] = rows.numbers("voltage_ratio", 1) * np.exp(1j * turn)
    return factor


def _tabled(net: Net, table: Table, column: str) -> Array:
    """Return a column, with the characteristic's value where the transformer uses one."""
    values = table.numbers(column).copy()
    tabled = table.flags("tap_dependency_table", False)
    if tabled.any():
        rows = characteristic(net, "trafo_characteristic_table", table, "tap_pos", tabled)
        values[tabled] = rows.numbers(column)
    for row, spline in _splines(net, table, column).items():
        if callable(spline) and not tabled[row]:
            # A spline caches its interpolator when called, so call a copy to leave the net as is.
            values[row] = float(copy.copy(spline)(table.numbers("tap_pos")[row]))
    return values


def _splines(net: Net, table: Table, column: str) -> dict[int, object]:
    """Return, by row, the splines with which pandapower 2 made ``column`` depend on the tap."""
    if _SPLINE_FLAG not in table:
        return {}
    curves = Table.of(net, "characteristic")
    objects = dict(zip(curves.frame.index.tolist(), curves.raw("object"), strict=True))
    index = table.numbers(f"{column}_characteristic", np.nan)
    rows = np.flatnonzero(table.flags(_SPLINE_FLAG, False) & ~np.isnan(index)).tolist()
    return {row: objects.get(index[row]) for row in rows}


def unread_splines(net: Net, table: Table) -> list[str]:
    """Return the transformers whose splines are missing, as they are in a net read from a file."""
    if _SPLINE_FLAG not in table:
        return []
    is_read = np.zeros(len(table), bool)
    columns = [str(name).removesuffix("_characteristic") for name in table.frame.columns]
    for column in (name for name in columns if name.startswith("vk")):
        is_read[[row for row, s in _splines(net, table, column).items() if callable(s)]] = True
    is_read |= table.flags("tap_dependency_table", False)
    return table.keys_where(table.flags(_SPLINE_FLAG, False) & ~is_read)
