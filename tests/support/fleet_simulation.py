"""Real agents on simulated links and a simulated clock, through crashes, returns, hangs and cuts.

    python -m tests.support.fleet_simulation 1000

Each agent has a thread, but only one runs at a time, in the order of simulated events. So a seed
always gives the same run.
"""

import heapq
import itertools
import sys
import threading
from collections import Counter, defaultdict, deque

import networkx as nx
import numpy as np

import pyomo_dana as dana
from pyomo_dana.field.files import AgentFile
from pyomo_dana.field.messages import Kind, decode

PERIOD, DEADLINE = 1.0, 0.9  # seconds
TROUBLED, RECOVERY = 4, 3  # steps with faults, and then the steps by which all must be optimal


class Crash(BaseException):
    pass


class World:
    def __init__(self, rng):
        self.rng, self.time, self.events, self.order = rng, 0.0, [], itertools.count()
        self.ends, self.cut, self.arrival = {}, set(), defaultdict(float)
        self.back, self.errors = threading.Semaphore(0), []
        self.sent, self.owner = nx.DiGraph(), {}  # rounds between tickets, and each one's step
        self.latency = 3e-3
        self.tamper = lambda sender, receiver, data: [data]

    def at(self, time, action):
        heapq.heappush(self.events, (time, next(self.order), action))

    def run(self):
        while self.events:
            self.time, _, action = heapq.heappop(self.events)
            action()
        for error in self.errors:
            raise error

    def start(self, name, life):
        end = self.ends[name] = End(self, name)

        def body():
            end.turn.acquire()
            try:
                life(end)
            except Crash:
                pass
            except Exception as error:  # noqa: BLE001 - it is raised again in the main thread
                self.errors.append(error)
            end.is_dead = True
            self.back.release()

        threading.Thread(target=body, daemon=True).start()
        end.wake(self.time)


class End:
    """One agent's links."""

    def __init__(self, world, name):
        self.world, self.name, self.inbox = world, name, deque()
        self.turn, self.wait, self.is_listening = threading.Semaphore(0), 0, False
        self.is_dead = self.must_crash = False
        self.frozen_until, self.rounds_sent, self.step = 0.0, set(), 0

    def now(self):
        return self.world.time

    def wake(self, time):
        def resume(wait=self.wait):
            if wait == self.wait and not self.is_dead:
                if self.now() < self.frozen_until and not self.must_crash:
                    return self.world.at(self.frozen_until, resume)
                self.wait += 1
                self.turn.release()
                self.world.back.acquire()

        self.world.at(time, resume)

    def sleep(self, until):
        self.wake(max(until, self.now()))
        self.world.back.release()
        self.turn.acquire()
        if self.must_crash:
            raise Crash

    def send(self, name, data):
        world, peer = self.world, self.world.ends.get(name)
        if (message := decode(data)) and message.kind >= Kind.SURVEY:
            self.rounds_sent.add((message.ticket, message.round))
            world.sent.add_edge(message.ticket, message.peer_ticket)
        world.owner.setdefault(message.ticket, (self.name, self.step))
        if peer and not peer.is_dead and frozenset((self.name, name)) not in world.cut:
            time = max(
                world.arrival[self.name, name],
                self.now() + world.latency * world.rng.uniform(0.1, 1),
            )
            world.arrival[self.name, name] = time
            world.at(time, lambda: peer.deliver(self.name, world.tamper(self.name, name, data)))

    def deliver(self, sender, messages):
        self.inbox += [(sender, data) for data in messages]
        if self.is_listening:
            self.wake(self.now())

    def receive(self, until):
        if not self.inbox and until > self.now():
            self.is_listening = True
            self.sleep(until)
            self.is_listening = False
        return self.inbox.popleft() if self.inbox else None

    def close(self):
        pass


class SimulatedAgent(dana.Agent):
    def _read(self, file):
        self.end, neighbours = file
        return AgentFile(self.end.name, "", "", dict.fromkeys(neighbours))

    def _connect(self, own):
        return self.end


class Fleet:
    """Agents with random units, which step once a second. `points[step][name]` has the answers."""

    def __init__(self, graph, steps, seed=0, deadline=DEADLINE, curved=False, **options):
        self.rng = rng = np.random.default_rng(seed)
        self.graph, self.steps = nx.relabel_nodes(graph, str), steps
        self.deadline, self.options, self.world = deadline, options, World(rng)
        self.jitter = 0.05  # how much later than the others an agent may begin a step
        self.units, self.points, self.exchanges = {}, defaultdict(dict), defaultdict(dict)
        for name in self.graph:
            size = 1 if curved else rng.integers(1, 3)
            c2 = rng.uniform(0.5, 2, size) * (curved | (rng.random(size) < 0.7))
            columns = (
                c2,
                rng.uniform(10, 30, size),
                -rng.uniform(0, 2, size),
                rng.uniform(4, 9, size),
            )
            self.units[name] = np.array(columns)
        self.demand = {
            name: rng.uniform(0, 4) + 0.1 * rng.normal(size=steps).cumsum() for name in self.graph
        }

    def start(self, name):
        def life(end):
            c2, c1, lower, upper = self.units[name]
            units = dana.DispatchProblem.quadratic(c2=c2, c1=c1, lower=lower, upper=upper, demand=0)
            with SimulatedAgent(
                (end, self.graph[name]), units, self.deadline, **self.options
            ) as agent:
                while (step := int(np.ceil(end.now() / PERIOD - 0.1))) < self.steps:
                    end.sleep(step * PERIOD + self.rng.uniform(0, self.jitter))
                    end.rounds_sent, end.step = set(), step
                    began, point = end.now(), agent.step(self.demand[name][step])
                    assert point.seconds <= self.deadline + 1e-9 or end.frozen_until > began
                    self.points[step][name], self.exchanges[step][name] = (
                        point,
                        len(end.rounds_sent),
                    )
                    end.sleep(step * PERIOD + 0.11)

        self.world.start(name, life)

    def crash(self, name):
        end = self.world.ends[name]
        end.must_crash = True
        end.wake(self.world.time)

    def run(self, starts=None):
        for name in self.graph:
            self.world.at((starts or {}).get(name, 0.0), lambda name=name: self.start(name))
        self.world.run()
        return self.points

    def central(self, steps):
        """The optimal outputs, by bisection on the price. `steps` has each agent's step."""
        c2, c1, lower, upper = np.hstack([self.units[name] for name in steps])
        demand, low, high = sum(self.demand[name][step] for name, step in steps.items()), -1e3, 1e3

        def supply(price):
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.clip(np.nan_to_num((price - c1) / (2 * c2)), lower, upper)

        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if supply(middle).sum() < demand else (low, middle)
        below, above = supply(low), supply(high)
        x = below + (above - below) * np.clip(
            (demand - below.sum()) / max((above - below).sum(), 1e-300), 0, 1
        )
        return dict(
            zip(
                steps, np.split(x, np.cumsum([self.units[n].shape[1] for n in steps])), strict=False
            )
        )

    def is_right(self, name, step, point):
        """Whether this is the optimum of the agents that the messages show to have taken part."""
        together, tickets = self.world.sent.to_undirected(reciprocal=True), self.world.owner
        own = [ticket for ticket in together if tickets[ticket] == (name, step)][-1:]
        members = [tickets[t] for o in own for t in nx.node_connected_component(together, o)]
        members = members if point.rounds else [(name, step)]
        wanted = self.central(dict(members))[name]
        return (
            len(members) == point.agents
            and abs(list(point.dispatch.values()) - wanted).max() <= 1e-6
        )


def schedule(seed):
    """Run one random schedule, assert its safety and its recovery, and count the statuses."""
    rng = np.random.default_rng([seed, 1])
    size = rng.integers(3, 7)
    graph = nx.cycle_graph(size) if seed % 2 else nx.random_labeled_tree(size, seed=seed)
    graph.add_edge(*rng.choice(size, 2, replace=False).tolist())
    fleet = Fleet(graph, TROUBLED + RECOVERY, seed)
    world, names = fleet.world, rng.permutation(list(fleet.graph)).tolist()

    def moments():
        """Most faults strike while a step is running."""
        times = rng.integers(TROUBLED, size=2) + rng.choice([0.1, 0.1, 0.35, 0.9], 2) * rng.random(
            2
        )
        return sorted(times.tolist())

    starts = {names[0]: rng.uniform(0, 2)}
    for name in names[1 : 1 + rng.integers(3)]:
        begin, end = moments()
        if rng.random() < 0.6:
            world.at(begin + 1e-6, lambda name=name: fleet.crash(name))
            world.at(end + 2e-6, lambda name=name: fleet.start(name))
        else:
            world.at(
                begin + 1e-6,
                lambda name=name, end=end: setattr(world.ends[name], "frozen_until", end),
            )
    for k in rng.permutation(len(fleet.graph.edges))[: rng.integers(3)]:
        link, (begin, end) = frozenset(list(fleet.graph.edges)[k]), moments()
        world.at(begin, lambda link=link: world.cut.add(link))
        world.at(end, lambda link=link: world.cut.discard(link))
    points, seen = fleet.run(starts), Counter()
    for step, answers in points.items():
        for name, point in answers.items():
            (_, _, lower, upper), x = fleet.units[name], list(point.dispatch.values())
            assert (lower <= x).all() and (x <= upper).all()
            assert point.status != "optimal" or fleet.is_right(name, step, point), (
                step,
                name,
                point,
            )
            seen[point.status] += 1
    last = points[fleet.steps - 1]
    assert [(p.status, p.agents) for p in last.values()] == [("optimal", size)] * size, [
        [(p.status, p.agents) for p in a.values()] for a in points.values()
    ][-3:]
    return seen


if __name__ == "__main__":
    total = Counter()
    for seed in range(int(sys.argv[2]) if sys.argv[2:] else 0, int(sys.argv[1])):
        try:
            total += schedule(seed)
        except AssertionError as error:
            total["failed schedules"] += 1
            print(f"seed {seed}: {error}"[:300], flush=True)
    print(dict(total))
    sys.exit(bool(total["failed schedules"]))
