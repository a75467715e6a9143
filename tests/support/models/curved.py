"""Seeded dispatch models with nonlinear rows and terms of several variables, in random mixes."""

import itertools

import numpy as np
import pyomo.environ as pyo

from tests.support.models.formulations import Writer

LOSSES = ("none", "diagonal", "kron", "lopsided", "flows", "variable")
CAPS = ("squares", "exp", "range", "emitted", "fuel", "cost", "above", "form", "moves", "water")
JOINT = ("ramp", "abs", "heat", "singular", "mixed", "exp", "log", "power", "softplus", "kink")


class Curved(Writer):
    """Every row holds at the initial values, unless a cap is made too tight."""

    def __init__(self, seed, smooth_abs=False):
        super().__init__(seed, smooth_abs, ties=False)
        self.rng, pick = np.random.default_rng(seed), self.random.choice
        self.totals = ["direct", "direct", "defined", "above"]
        units, periods = self.random.randint(2, 5), pick([1, 1, 2, 4])
        low = [self.between(5, 30) for _ in range(units)]
        self.limits = [(end, end + self.between(40, 120)) for end in low]
        self.model.p = p = pyo.Var(range(units), range(periods))
        for (g, _), output in p.items():
            output.bounds = self.limits[g]
            output.value = self.between(self.limits[g][0] + 8, self.limits[g][1] - 8)
        self.hours = [[p[g, t] for g in range(units)] for t in range(periods)]
        self.every = list(p.values())

    def costs(self):
        pick, total = self.random.choice, 0
        for p in self.every:
            formulation = pick(["power", "power", "product", "linear", "epigraph"])
            if formulation == "epigraph":
                total += self.piecewise(p, *p.bounds, formulation)[0]
            else:
                total += self.held(
                    self.quadratic(p, formulation), pick(["direct"] * 5 + ["limited"])
                )
        return total

    def size(self, inside):
        """`abs`, or its epigraph for solvers that cannot take it."""
        self.model.joint_kinks = True
        if not self.smooth_abs:
            return abs(inside)
        z = self.add("z", pyo.Var(initialize=abs(pyo.value(inside))))
        self.row(z >= inside), self.row(z >= -inside)
        return z

    def form(self, x, rank=None, lopsided=False):
        """A positive semidefinite form, multiplied out, with a diagonal of about 1."""
        root = self.rng.uniform(-0.6, 1, (len(x), rank or len(x) + 2))
        b = root @ root.T * 3 / root.shape[1]
        b = np.triu(b) + np.triu(b, 1) if lopsided else b
        pairs = itertools.product(enumerate(x), repeat=2)
        return sum(p * float(b[i, j]) * q for (i, p), (j, q) in pairs)

    def losses(self, hour, formulation):
        match formulation:
            case "none":
                return 0
            case "diagonal":
                return sum(self.number(1e-4 * self.between(1, 5)) * p**2 for p in hour)
            case "flows":
                flows = (sum(self.between(-1, 1) * p for p in hour) - 9 for _ in range(2))
                return sum(2e-4 * flow**2 for flow in flows)
            case "variable":
                lost = 1e-4 * self.form(hour)
                loss = self.add("loss", pyo.Var(domain=pyo.NonNegativeReals))
                loss.value = pyo.value(lost)
                self.row(loss == lost)
                return loss
        return 1e-4 * self.form(hour, lopsided=formulation == "lopsided") + 1e-3 * hour[0] + 0.03

    def balances(self, formulation):
        cost, kind = 0, self.random.choice(["equal", "equal", "sides", "floor", "shed"])
        for hour in self.hours:
            lost = self.losses(hour, formulation)
            demand = pyo.value(sum(hour) - lost)
            if kind == "sides":
                self.row(sum(hour) == demand + lost)
            else:
                cost += self.balance([*hour, -lost], demand, kind)
        return cost

    def cap(self, formulation, tightness):
        """Returns any cost that the formulation adds."""
        some = self.random.sample(self.every, self.random.randint(2, min(len(self.every), 5)))
        match formulation:
            case "exp":
                body = sum(pyo.exp(0.02 * self.between(0.5, 2) * p) + 0.01 * p for p in some)
            case "fuel":  # convex only above the lower limits
                body = sum(1e-4 * p**3 - 1e-3 * p**2 + self.between(5, 9) * p for p in some)
            case "form":
                body = self.form(some, rank=2)
            case "moves":
                body = sum(self.size(p - q) for p, q in itertools.pairwise(some)) + 1
            case "water":  # a floor under a concave function
                body = 90 - sum(pyo.sqrt(p) for p in some) - pyo.log(sum(some))
            case _:
                body = sum(self.between(0.01, 0.05) * p**2 + 0.2 * p for p in some)
        top = tightness * pyo.value(body) if tightness > 0 else -1.0
        if formulation in ("emitted", "cost", "above"):
            z = self.add("total", pyo.Var(bounds=(0 if top > 0 else None, top)))
            self.row(z >= body if formulation == "above" else z == body)
            return 0 if formulation == "emitted" else 0.5 * z
        self.row((min(top, 1) - 1, body, top) if formulation == "range" else body <= top)
        return 0

    def joint(self, formulation):
        p, q = self.random.sample(self.every, 2)
        weight = self.number(self.between(0.5, 2))
        match formulation:
            case "ramp":
                pairs = itertools.pairwise(self.every)
                return 0.02 * weight * sum((later - earlier) ** 2 for earlier, later in pairs)
            case "abs":
                return 6 * weight * self.size(p - 0.8 * q + 3)
            case "heat":
                h = self.add("heat", pyo.Var(bounds=(0, 60), initialize=30))
                self.row(h >= self.between(5, 30))
                return weight * (0.03 * p**2 + 0.027 * h**2 + 0.031 * p * h + 4 * h)
            case "singular":
                return 0.05 * weight * self.form(self.every[:4], rank=1)
            case "mixed":
                return 0.02 * weight * (3 * p**2 + 3 * q**2 - (p - q + 5) ** 2)
            case "exp":
                return 30 * weight * pyo.exp((p - q) / 40)
            case "log":
                return weight * (p + 2 * q) * pyo.log(0.5 * p + q + 1)
            case "power":
                return weight * (p + q) ** 1.5
            case "softplus":
                return 90 * weight * pyo.log(1 + pyo.exp(0.1 * (p - q)))
        return 5 * weight * self.size(p - pyo.value(p))


def curved_model(seed, smooth_abs=False, losses=LOSSES, caps=CAPS, joint=JOINT, odd=0.04):
    """With chance `odd`, a cap cannot be met."""
    writer = Curved(seed, smooth_abs)
    pick = writer.random.choice
    cost = writer.costs() + writer.balances(pick(losses))
    for _ in range(pick([0, 1, 1, 2]) if len(caps) > 1 else len(caps)):
        tightness = -1 if writer.random.random() < odd else pick([1.01, 1.05, 1.5])
        cost += writer.cap(pick(caps), tightness)
    for _ in range(pick([0, 1, 1, 2]) if len(joint) > 1 else len(joint)):
        cost += writer.joint(pick(joint))
    return writer.finish(cost)
