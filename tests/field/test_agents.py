"""Agents on real sockets, on loopback: in threads, and as processes."""

import json
import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

import pyomo_dana as dana
from cases import tracking
from cases.local_fleet import LocalFleet, free_ports
from pyomo_dana.cli import main
from pyomo_dana.field import messages
from pyomo_dana.field.files import key_pair, public_key_of, read_agent_file
from pyomo_dana.field.links import ZmqLinks
from tests.support.relay import through_relays

FIXTURE = Path(__file__).with_name("version_1.toml")
UNITS = pd.DataFrame({"agent": ["a", "b", "c"], "name": ["pv", "diesel", "gas"], "pmax": 4})
UNITS = UNITS.assign(c1=[0, 90, 40])
# Tests wait for an outcome over some steps, since a busy machine may delay any one of them.
MOST_STEPS, DEADLINE = 30, 3.0


def own(name):
    return UNITS[UNITS.agent == name].drop(columns="agent")


@pytest.fixture
def files(tmp_path):
    return dana.create_fleet([("a", "b")], tmp_path, first_port=free_ports(2))


def until(step, wanted):
    """Step until the agents' statuses and counts are `wanted`, and return those answers."""
    for _ in range(MOST_STEPS):
        answers = step()
        if [(a["status"], a["agents"]) for a in answers.values()] == [
            ("optimal", n) for n in wanted
        ]:
            return {unit: mw for a in answers.values() for unit, mw in a["dispatch"].items()}
        time.sleep(0.05)
    raise AssertionError(answers)


@pytest.fixture
def pair(files):
    """Two agents behind relays, and a function that steps both."""
    relays = through_relays(files, [("a", "b")])
    with ExitStack() as stack:
        agents = [stack.enter_context(dana.Agent(files[n], own(n), DEADLINE)) for n in "ab"]
        pool = stack.enter_context(ThreadPoolExecutor(2))
        lines = {"demand": 1, "upper": {"pv": 2.5}}, {"demand": 2}
        yield (
            relays,
            lambda: dict(enumerate(pool.map(lambda a, line: vars(a.step(**line)), agents, lines))),
        )
    for relay in relays:
        relay.close()


def test_a_cut_link_splits_the_fleet_until_it_is_mended(pair):
    relays, step = pair
    for is_cut, count, dispatch in (
        (False, 2, [2.5, 0.5]),
        (True, 1, [1, 2]),
        (False, 2, [2.5, 0.5]),
    ):
        for relay in relays:
            relay.is_cut = is_cut
        assert list(until(step, [count] * 2).values()) == pytest.approx(dispatch)
    assert all(
        b"CURVE" in relay.seen and messages.MAGIC + b"\x01" not in relay.seen for relay in relays
    )


def test_strangers_are_refused_and_change_nothing(pair, files, caplog):
    _, step = pair
    target, (public, secret) = read_agent_file(files["a"]), key_pair()
    with zmq.Context() as context, context.socket(zmq.PUSH) as stranger:
        stranger.linger, stranger.curve_serverkey = 0, public_key_of(target.secret_key).encode()
        stranger.curve_publickey, stranger.curve_secretkey = public.encode(), secret.encode()
        with stranger.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_SUCCEEDED
        ) as events:
            stranger.connect(f"tcp://{target.listen}")
            assert events.poll(60_000)
            assert recv_monitor_message(events)["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH
            stranger.disable_monitor()
    host, port = target.listen.split(":")
    with socket.create_connection((host, int(port))) as plain:
        plain.sendall(bytes(range(256)))
        assert until(step, [2, 2]) == pytest.approx({"pv": 2.5, "diesel": 0.5})
    assert f"Refused the key {public}" in caplog.text


def test_an_oversized_message_is_not_delivered(files):
    near, far = (ZmqLinks(read_agent_file(files[name])) for name in "ab")

    def first_to_arrive(data):
        for _ in range(600):
            near.send("b", data)
            arrival = far.receive(far.now() + 0.1)
            if arrival and (arrival[1] == data or arrival[1] != b"first"):
                return arrival

    try:
        assert first_to_arrive(b"first") == ("a", b"first")
        near.send("b", bytes(messages.MOST_BYTES + 1))
        assert first_to_arrive(b"second") == ("a", b"second")
    finally:
        near.close()
        far.close()


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
def test_processes_survive_bad_lines_a_kill_and_a_stop(tmp_path):
    with LocalFleet(nx.cycle_graph("abc"), UNITS, tmp_path, ["--deadline", str(DEADLINE)]) as fleet:

        def among(names):
            return until(
                lambda: fleet.step({name: {"demand": 2} for name in names}),
                [len(names)] * len(names),
            )

        for name in "abc":
            fleet.start(name)
        fleet.wait_until_ready()
        first = fleet.processes["a"]
        bad = [
            "",
            "2",
            "[" * 9999,
            '{"demand": NaN}',
            '{"demand": "2"}',
            '{"demand": 1, "uper": {}}',
        ]
        for line in [
            *bad,
            '{"demand": 1, "upper": {"wind": 1}}',
            '{"demand": 1' + "0" * 400 + "}",
            " " * 3_000_000,
        ]:
            print(line, file=first.stdin, flush=True)
            assert json.loads(first.stdout.readline()).keys() == {"error"}
        assert among("abc") == pytest.approx({"pv": 4, "diesel": 0, "gas": 2})
        fleet.kill("c")
        assert among("ab") == pytest.approx({"pv": 4, "diesel": 0})
        fleet.start("c")
        fleet.wait_until_ready()
        first.send_signal(signal.SIGSTOP)
        assert among("bc") == pytest.approx({"diesel": 0, "gas": 4})
        first.send_signal(signal.SIGCONT)
        assert among("abc")["gas"] == pytest.approx(2)
        first.terminate()
        assert first.wait(60) == 0 and "Traceback" not in fleet.log("a")


def test_the_tracking_study(tmp_path, capsys):
    tracking.main(str(tmp_path / "plot.png"), agents=3, count=18)
    shown = " ".join(capsys.readouterr().out.split())
    assert "2 optimal" in shown and "3 optimal" in shown and (tmp_path / "plot.png").exists()


def test_an_agent_alone_holds_its_limits_and_frees_its_port(tmp_path):
    (file,) = dana.create_fleet(nx.empty_graph(["a"]), tmp_path, first_port=free_ports(1)).values()
    with dana.Agent(file, own("a"), DEADLINE) as agent:
        assert agent.step(3).dispatch == pytest.approx({"pv": 3})
        assert agent.step(3, upper={"pv": 1}).shortfall_mw == 2
        with pytest.raises(dana.InputError, match="no other process has the port"):
            dana.Agent(file)
        with pytest.raises(dana.InputError, match="lower at or below the upper"):
            agent.step(1, lower={"pv": 5})
    with pytest.raises(dana.InputError, match="is closed"):
        agent.step(1)
    with dana.Agent(file, deadline=DEADLINE) as again:
        assert (again.step(0).status, again.step(1).status) == ("optimal", "saturated")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"units": own("a").assign(pmax=None)}, "a minimum and a maximum"),
        ({"units": 5}, "needs a table of units"),
        ({"method": "dana-robust"}, "one unit at each agent"),
        ({"deadline": 0}, "must be positive"),
        ({"method": "admm"}, "dana or dana-robust"),
        ({"units": own("a"), "method": "dana-robust"}, "strictly convex"),
        ({"sdp_solver": "nonesuch"}, "nonesuch"),
    ],
)
@pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")
def test_bad_agents(files, keywords, message):
    with pytest.raises(dana.InputError, match=message):
        dana.Agent(files["a"], **keywords)


def test_the_whole_fleet_is_not_one_file(files):
    with pytest.raises(dana.InputError, match="one path, and is a dict"):
        dana.Agent(files)


def test_a_file_of_version_1():
    read = replace(read_agent_file(FIXTURE), secret_key="")
    assert (read.name, read.listen, read.neighbours["pv"].address) == (
        "battery",
        "127.0.0.1:7400",
        "127.0.0.1:7401",
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "reads version = 1"),
        ("listen =", "lisen =", "needs exactly"),
        ('"127.0.0.1:7400"', '"127.0.0.1:99999"', "is no address"),
        ('secret_key = "', 'secret_key = "x', "not a key of 40"),
        ('"battery"', '"pv"', "a name and a key of their own"),
        ('"battery"', '"../x"', "cannot name an agent"),
        ("version = 1", "version = ", "not valid TOML"),
    ],
)
def test_bad_files(tmp_path, old, new, message):
    (path := tmp_path / "a.toml").write_text(FIXTURE.read_text().replace(old, new))
    with pytest.raises(dana.InputError, match=message) as error:
        read_agent_file(path)
    assert read_agent_file(FIXTURE).secret_key not in str(error.value)


def test_the_fleet_command(tmp_path, capsys):
    assert main(["fleet", str(tmp_path), "a", "b@localhost", "c", "d"]) == 0
    read = {name: read_agent_file(tmp_path / f"{name}.toml") for name in "ab"}
    assert read["a"].listen == "127.0.0.1:7400" and set(read["a"].neighbours) == {"b", "d"}
    assert read["a"].neighbours["b"] == ("localhost:7401", public_key_of(read["b"].secret_key))
    assert read["b"].secret_key not in (tmp_path / "a.toml").read_text()
    assert os.name != "posix" or (tmp_path / "a.toml").stat().st_mode & 0o777 == 0o600
    assert main(["fleet", str(tmp_path), "e", "a"]) == 2 and not (tmp_path / "e.toml").exists()
    assert "may hold a key in use" in capsys.readouterr().err
    assert main(["fleet", "--key"]) == 0 and "secret_key" in capsys.readouterr().out
