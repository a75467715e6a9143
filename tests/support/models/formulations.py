"""Writes a seeded dispatch problem in a random mix of the ways in which people spell one."""

import itertools
import random
from collections import defaultdict

import pyomo.environ as pyo

LIMITS = ("bounds", "params", "rows", "range", "scaled", "twice", "domain", "binary")
QUADRATIC = ("linear", "power", "product", "horner", "shifted", "named", "per_unit")
PIECEWISE = ("epigraph", "piecewise", "segments", "combination", "abs", "deviations", "blocks")
SMOOTH = ("cubic", "exp", "log", "fraction", "sqrt", "sine", "entropy", "inverse")
HOLDERS = ("direct", "defined", "limited", "above")
BALANCES = ("equal", "both_sides", "floor", "cap", "range", "shed", "total", "none")


class Writer:
    """`smooth_abs` writes abs as an epigraph, for solvers that cannot take it.

    With `ties`, units may be fixed, and a cost curve may end at a limit: duals are not unique.
    """

    def __init__(self, seed, smooth_abs=False, ties=True):
        self.ties = ties
        self.random, self.smooth_abs = random.Random(seed), smooth_abs
        self.model = pyo.ConcreteModel()
        self.block, self.count = self.model, defaultdict(itertools.count)
        self.totals = ["direct", *HOLDERS]

    def add(self, kind, component):
        self.block.add_component(f"{kind}{next(self.count[kind])}", component)
        return component

    def row(self, relation):
        return self.add("row", pyo.Constraint(expr=relation))

    def between(self, low, high):
        return round(self.random.uniform(low, high), 3)

    def number(self, value):
        """The number itself, or a mutable Param or a fixed variable that holds it."""
        kind = self.random.random()
        if kind < 0.15:
            return self.add("param", pyo.Param(initialize=value, mutable=True))
        if kind < 0.2:
            variable = self.add("given", pyo.Var())
            variable.fix(value)
            return variable
        return value

    def output(self, low, high, formulation):
        p = self.add("p", pyo.Var(initialize=(low + high) / 2))
        match formulation:
            case "bounds":
                p.bounds = low, high
            case "params":
                limit = self.add(
                    "limit", pyo.Param([0, 1], initialize={0: low, 1: high}, mutable=True)
                )
                p.bounds = limit[0], 1 * limit[1]
            case "rows":
                self.row(p >= self.number(low)), self.row(self.number(high) >= p)
            case "range":
                self.row(pyo.inequality(low, p, high))
            case "scaled":
                self.row(-2 * p <= -2 * low), self.row(p / 100 + 1 <= high / 100 + 1)
            case "twice":
                p.bounds = low - 1, high + 5
                self.row(p <= high + 2), self.row(p <= high), self.row((low, p, high + 3))
            case "domain":
                p.domain = pyo.NonNegativeReals
                self.row(p - high <= 0), self.row(p >= low)
            case "binary":
                on = self.add("on", pyo.Var(domain=pyo.Binary))
                on.fix(1)
                self.row(p <= high * on), self.row(p >= on * low)
        return p

    def quadratic(self, p, formulation):
        a, b, c = (self.number(self.between(*r)) for r in ((0.01, 0.2), (5, 30), (0, 50)))
        match formulation:
            case "linear":
                return b * p + c
            case "power":
                return a * p**2 + b * p + c
            case "product":
                return p * b + a * p * p
            case "horner":
                return (a * p + b) * p
            case "shifted":
                return a * (p - self.between(-50, 50)) ** 2
            case "named":
                return 2 * self.add("fuel", pyo.Expression(expr=p**2 * a + b * p)) / 3
        return 1e4 * a * (p / 100) ** 2 + b * p

    def smooth(self, p, formulation):
        a, b = self.between(0.5, 2), self.number(self.between(5, 30))
        return (
            b * p
            + {
                "cubic": lambda: 1e-3 * a * p**3 + 0.01 * p**2,
                "exp": lambda: 20 * pyo.exp(0.02 * a * p) + pyo.exp(-0.03 * p),
                "log": lambda: -100 * a * pyo.log(p + 1),
                "fraction": lambda: a * (p + 1) ** 1.5,
                "sqrt": lambda: -40 * a * pyo.sqrt(p + 2),
                "sine": lambda: 0.6 * a * p**2 + a * pyo.sin(p + 1),
                "entropy": lambda: 3 * a * (p + 1) * pyo.log(p + 1),
                "inverse": lambda: 500 * a / (p + 3),
            }[formulation]()
        )

    def piecewise(self, p, low, high, formulation):
        """Returns the cost, and what the unit supplies."""
        pieces = self.random.randint(1, 4)
        margin = self.random.choice([0, 5] if self.ties else [0.5])
        low, high = max(low - margin, 0), high + 2 * margin
        xs = [low + (high - low) * k / pieces for k in range(pieces)] + [high]
        slopes = sorted(self.between(5, 40) for _ in range(pieces))
        widths = [right - left for left, right in itertools.pairwise(xs)]
        rises = (s * w for s, w in zip(slopes, widths, strict=True))
        ys = list(itertools.accumulate(rises, initial=self.between(0, 50)))
        domain = self.random.choice([pyo.Reals, pyo.NonNegativeReals])
        y, middle = self.add("y", pyo.Var(domain=domain)), self.between(low, high)
        if formulation == "epigraph":
            for s, x0, y0 in [*zip(slopes, xs, ys, strict=False), (slopes[0], low, ys[0] - 1)]:
                self.row(y >= self.number(s) * (p - x0) + y0)
        elif formulation == "piecewise":
            shape = {"pw_pts": xs, "f_rule": ys, "pw_constr_type": "LB", "warning_tol": -1.0}
            quiet = {"unbounded_domain_var": True, "warn_domain_coverage": False}
            self.add("curve", pyo.Piecewise(y, p, **shape, **quiet))
        elif formulation in ("segments", "blocks"):
            s = self.add("s", pyo.Var(range(pieces), bounds=lambda _, k: (0, widths[k])))
            cost = sum(slope * s[k] for k, slope in enumerate(slopes))
            if formulation == "blocks":
                return cost, low + sum(s.values())
            self.row(p == low + sum(s.values()))
            return cost, p
        elif formulation == "combination":
            w = self.add("w", pyo.Var(range(pieces + 1), domain=pyo.NonNegativeReals))
            self.row(sum(w.values()) == 1)
            self.row(p == sum(x * w[k] for k, x in enumerate(xs)))
            self.row(y == sum(value * w[k] for k, value in enumerate(ys)))
        elif formulation == "deviations":
            d = self.add("d", pyo.Var([0, 1], domain=pyo.NonNegativeReals))
            self.row(p - middle == d[0] - d[1])
            return slopes[-1] * d[0] + slopes[0] * d[1], p
        elif self.smooth_abs:
            self.row(y >= 2 * (p - middle)), self.row(y >= 2 * (middle - p))
            return slopes[0] * y + 0.05 * (pieces % 2) * p**2, p
        else:
            return slopes[0] * abs(2 * (p - middle)) + 0.05 * (pieces % 2) * p**2, p
        return y, p

    def held(self, cost, formulation):
        if formulation == "direct":
            return cost
        z = self.add("cost", pyo.Var(bounds=(-1e6 if formulation == "limited" else None, None)))
        self.row(z >= cost if formulation == "above" else z == cost)
        return z

    def unit(self, cost, limits, holder):
        """Returns the cost, the supply, and the supply's range."""
        low = self.random.choice([0 if self.ties else 1, self.between(1, 30)])
        high = low + self.between(10, 100)
        p = supply = self.output(low, high, limits)
        if cost in PIECEWISE:
            expression, supply = self.piecewise(p, low, high, cost)
        else:
            expression = (self.smooth if cost in SMOOTH else self.quadratic)(p, cost)
        state = self.random.random()
        if self.ties and state < 0.12 and supply is p:
            low = high = self.between(low + 0.01, high - 0.01)
            p.fix(low) if state < 0.06 else self.row(p == low)
        return self.held(expression, holder), supply, low, high

    def balance(self, supply, demand, formulation):
        """Returns any cost that the formulation adds."""
        given = self.number(demand)
        match formulation:
            case "equal":
                self.row(sum(supply) == given)
            case "both_sides":
                self.row(given - sum(supply[::2]) == sum(supply[1::2]))
            case "floor":
                self.row(sum(supply) >= given)
            case "cap":
                self.row(-sum(supply) <= -given)
            case "range":
                self.row((demand, sum(supply), demand + 10))
            case "shed":
                shed = self.add("shed", pyo.Var(domain=pyo.NonNegativeReals))
                self.row(sum(supply) + shed == given)
                return self.between(20, 60) * shed
            case "total":
                total = self.add("total", pyo.Var())
                self.row(total == sum(supply)), self.row(total >= given)
        return 0

    def island(self, costs, limits=LIMITS, holders=HOLDERS, balances=BALANCES, odd=0.0):
        """With chance `odd` each: a demand out of reach, and a trade without limits."""
        pick, supply, total, least, most = self.random.choice, [], 0, 0, 0
        for _ in range(self.random.randint(1 if odd else 3, 6)):
            cost, output, low, high = self.unit(pick(costs), pick(limits), pick(holders))
            gain = pick([1, 1, 1, 0.9, 2.5, -1])
            supply.append(gain * output)
            total += cost
            least, most = least + min(gain * low, gain * high), most + max(gain * low, gain * high)
        share = pick([-0.5, 1.5]) if self.random.random() < odd else self.between(0.05, 0.95)
        if self.random.random() < odd and not set(costs) & set(SMOOTH):
            trade = self.add("trade", pyo.Var([0, 1], domain=pyo.NonNegativeReals))
            supply += [trade[0], -trade[1]]
            self.totals = ["direct", "defined", "above"]  # a limit on it could bind
            total += self.between(10, 30) * trade[0] - self.between(10, 30) * trade[1]
        formulation = pick(balances)
        if least == most and formulation in ("equal", "both_sides"):
            formulation = "none"  # Ipopt refuses more equalities than variables
        return total + self.balance(supply, least + share * (most - least), formulation)

    def finish(self, cost):
        self.block = self.model
        self.add("unused", pyo.Var(domain=pyo.Binary))
        self.row(self.add("off", pyo.Var()) ** 2 == -1).deactivate()
        cost = self.held(cost, self.random.choice(self.totals))
        sense = self.random.choice([pyo.minimize, pyo.maximize])
        self.model.objective = pyo.Objective(expr=int(sense) * cost, sense=sense)
        return self.model


def mixed_model(seed, smooth_abs=False):
    writer, cost = Writer(seed, smooth_abs), 0
    linear = ("linear", *PIECEWISE)
    costs = writer.random.choice([linear, QUADRATIC + PIECEWISE, QUADRATIC + PIECEWISE + SMOOTH])
    for _ in range(writer.random.choice([1, 1, 2, 3])):
        if writer.random.random() < 0.4:
            writer.block = writer.add("area", pyo.Block())
        cost += writer.island(costs, odd=0.1)
    return writer.finish(cost)


def single_model(seed, smooth_abs=False, **formulation):
    """One balance, with the given choices of formulation, and otherwise the plainest."""
    plain = {"costs": ["power"], "limits": ["bounds"], "holders": ["direct"], "balances": ["equal"]}
    writer = Writer(seed, smooth_abs, ties=False)
    return writer.finish(writer.island(**plain | formulation))
