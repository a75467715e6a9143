"""The membership, the step and the messages, on simulated links."""

import struct

import networkx as nx
import numpy as np
import pytest

import pyomo_dana as dana
from pyomo_dana.field import messages
from pyomo_dana.field.membership import HANDSHAKE_ROUNDS
from pyomo_dana.field.messages import Kind, Message, decode, encode
from tests.support import fleet_simulation
from tests.support.fleet_simulation import Fleet

VERSION_1 = bytes.fromhex(
    "44414e41010500000700000000000000080000000000000003000000000000000900000000000000"
    "000000000000f83fffffffffffffefff"
)


def statuses(points):
    return {point.status for answers in points.values() for point in answers.values()}


def supply(answers):
    return sum(sum(point.dispatch.values()) for point in answers.values())


@pytest.mark.parametrize("seed", range(16))
def test_random_faults_end_in_recovery_and_never_in_a_wrong_optimum(seed):
    assert fleet_simulation.schedule(seed)["optimal"] > 0


@pytest.mark.parametrize(
    ("graph", "options"),
    [
        (nx.cycle_graph(9), {}),
        (nx.complete_graph(4), {}),
        (nx.empty_graph(1), {}),
        (nx.path_graph(4), {"q": "sweep"}),
        (nx.complete_graph(3), {"weights": "metropolis"}),
    ],
    ids=range(5),
)
def test_steps_are_optimal_and_their_rounds_are_the_exchanges_made(graph, options):
    fleet = Fleet(graph, 6, **options)
    points = fleet.run()
    assert statuses(points) == {"optimal"}
    for step, answers in points.items():
        for name, x in fleet.central(dict.fromkeys(answers, step)).items():
            assert list(answers[name].dispatch.values()) == pytest.approx(x, abs=1e-6)
            exchanges = fleet.exchanges[step][name] + HANDSHAKE_ROUNDS * (len(graph) > 1)
            assert (answers[name].rounds, answers[name].agents) == (exchanges, len(graph))
    assert options or np.median([answers["0"].rounds for answers in points.values()]) <= 50


def test_the_papers_robust_method_runs_with_sdp_weights():
    options = {"method": "dana-robust", "sdp_solver": "clarabel", "tol": 1e-5}
    fleet = Fleet(nx.path_graph(3), 2, curved=True, deadline=20, **options)
    fleet.world.latency = 1e-6
    answers = fleet.run()[1]
    for name, x in fleet.central(dict.fromkeys(answers, 1)).items():
        assert answers[name].status == "optimal"
        assert list(answers[name].dispatch.values()) == pytest.approx(x, abs=1e-3)


def test_agents_stop_together_when_time_is_short():
    fleet = Fleet(nx.cycle_graph(9), 8, deadline=0.12)
    fleet.jitter = 1e-3
    points = fleet.run()
    assert "feasible" in statuses(points)
    for step, answers in points.items():
        assert len({point.status for point in answers.values()}) == 1
        assert supply(answers) == pytest.approx(
            sum(own[step] for own in fleet.demand.values()), abs=1e-9
        )


@pytest.mark.parametrize(("demand", "side"), [(50, 3), (-20, 2)])
def test_a_demand_beyond_the_range_saturates(demand, side):
    fleet = Fleet(nx.path_graph(3), 2)
    fleet.demand = {name: [demand, 1] for name in fleet.graph}
    points = fleet.run()
    limit = sum(units[side].sum() for units in fleet.units.values())
    for name, point in points[0].items():
        assert (point.status, point.shortfall_mw) == (
            "saturated",
            pytest.approx(3 * demand - limit),
        )
        assert list(point.dispatch.values()) == fleet.units[name][side].tolist()
    assert {point.status for point in points[1].values()} == {"optimal"}


def test_an_agent_with_other_options_is_left_out(caplog):
    fleet = Fleet(nx.path_graph(3), 2)
    fleet.world.at(0.4, lambda: setattr(fleet, "options", {"tol": 1e-6}))
    answers = fleet.run({"2": 0.5})[1]
    assert [answers[name].agents for name in "012"] == [2, 2, 1] and "other options" in caplog.text


def test_bad_messages_from_a_neighbour_change_nothing():
    clean, fleet, earlier = Fleet(nx.cycle_graph(4), 3).run(), Fleet(nx.cycle_graph(4), 3), {}

    def tamper(sender, receiver, data):
        sent = earlier.setdefault((sender, receiver), [])
        bad = [b"", data[:-1], b"X" + data[1:], data[:4] + b"\x02" + data[5:]]
        bad += [
            data[:-8] + struct.pack("<d", v) for v in (np.nan, np.inf) if decode(data).values.size
        ]
        bad += [data + bytes(8), *sent[:2], *sent[-2:]]
        sent.append(data)
        return [*bad, data]

    fleet.world.tamper = tamper
    for step, answers in fleet.run().items():
        for name, point in answers.items():
            assert (point.status, point.dispatch) == ("optimal", clean[step][name].dispatch)


def test_a_message_of_version_1():
    message = decode(VERSION_1)
    assert message[:-1] == (Kind.DATA, 7, 8, 3, 9) and message.values.tolist() == [1.5, -np.inf]
    assert encode(message) == VERSION_1


def test_the_decoder_takes_any_bytes():
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(20_000):
        data = bytearray(
            encode(Message(Kind(rng.integers(1, 6)), 1, values=rng.normal(size=rng.integers(4))))
        )
        for place in rng.integers(len(data), size=rng.integers(4)):
            data[place] = rng.choice([0, 0x7F, 0xF0, 0xFF, rng.integers(256)])
        data = bytes(
            data[: rng.integers(len(data))]
            if rng.random() < 0.2
            else data + rng.bytes(8 * rng.integers(2))
        )
        if message := decode(data):
            accepted += 1
            assert np.isfinite(np.frombuffer(data, offset=40)).all()
            assert encode(message)[8:] == data[8:] and data[:6] == encode(message)[:6]
    assert 1000 < accepted < 19_000
    assert decode(VERSION_1 + bytes(messages.MOST_BYTES)) is None


def run_loops(graph, life, starts):
    """Run `life(end, neighbours)` at each agent, and return what each returns."""
    world, results = fleet_simulation.World(np.random.default_rng(0)), {}

    def body(end):
        results[end.name] = life(end, graph[end.name])

    for name, start in zip(graph, starts, strict=True):
        world.at(start, lambda name=name: world.start(name, body))
    world.run()
    return results


@pytest.mark.parametrize("offset", [0.45, 0.6, 0.9])
def test_loops_with_a_pause_drift_into_phase(offset):
    def life(end, neighbours):
        with fleet_simulation.SimulatedAgent((end, neighbours)) as agent:
            counts = []
            while end.now() < 30:
                counts.append(agent.step(0).agents)
                end.sleep(end.now() + 1)
        return counts

    found = run_loops(nx.path_graph("abc"), life, [0, offset, 2.1])
    assert all(counts[-4:-1] == [3] * 3 for counts in found.values())


@pytest.mark.parametrize(("demand", "price"), [(0, 10), (2, 50 + 4 * 2**3)])
def test_a_demand_at_an_end_of_the_range_is_optimal(demand, price):
    def life(end, neighbours):
        c = {"a": 50, "b": 10}[end.name]
        cost = {"value": lambda x: c * x + x**4, "slope": lambda x: c + 4 * x**3}
        units = dana.DispatchProblem.smooth(
            **cost, curvature=lambda x: 12 * x**2, lower=[0], upper=[2], demand=0
        )
        with fleet_simulation.SimulatedAgent((end, neighbours), units) as agent:
            return agent.step(demand)

    for point in run_loops(nx.path_graph("ab"), life, [0, 0]).values():
        assert (point.status, point.price, *point.dispatch.values()) == ("optimal", price, demand)


def test_a_robust_run_that_is_cut_short_improves_from_step_to_step():
    fleet = Fleet(nx.path_graph(3), 5, curved=True, method="dana-robust", max_iter=20)
    fleet.demand = {name: [2] * 5 for name in fleet.graph}
    points, best = fleet.run(), fleet.central(dict.fromkeys(fleet.graph, 0))
    errors = [
        max(abs(p.dispatch["unit 0"] - best[n][0]) for n, p in points[k].items()) for k in (0, 4)
    ]
    assert statuses(points) == {"feasible"} and errors[1] < errors[0] / 2
