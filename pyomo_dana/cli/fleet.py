"""``dana fleet``: write the files of a fleet's agents, or make one key pair."""

from __future__ import annotations

import argparse
from itertools import pairwise
from typing import Any

from pyomo_dana.errors import InputError
from pyomo_dana.output.text import printable


def add_parser(subparsers: Any) -> None:
    """Declare the subcommand."""
    parser = subparsers.add_parser(
        "fleet",
        help="write the files of a fleet's agents",
        description="Write one file for each agent, with a new key pair and its neighbours' keys.",
    )
    parser.add_argument("folder", nargs="?", metavar="FOLDER", help="where to write NAME.toml")
    parser.add_argument(
        "agents", nargs="*", metavar="NAME[@HOST]", help="the agents; by default they form a ring"
    )
    parser.add_argument(
        "--link",
        nargs=2,
        action="append",
        metavar="NAME",
        help="link two agents, in place of a ring",
    )
    parser.add_argument("--host", help="where agents with no host listen (default: 127.0.0.1)")
    parser.add_argument("--first-port", type=int, metavar="PORT", help="default: 7400")
    parser.add_argument("--key", action="store_true", help="only print a new key pair")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Write the files, and print their paths."""
    from pyomo_dana.deferred import nx
    from pyomo_dana.field import files

    if arguments.key:
        print('public_key = "{}"\nsecret_key = "{}"'.format(*files.key_pair()))
        return 0
    named = [text.partition("@") for text in arguments.agents]
    hosts = {name: host or arguments.host or files.LOOPBACK for name, _, host in named}
    if not hosts or len(hosts) < len(named):
        raise InputError(
            "Give a folder, and then each agent's name once: dana fleet site pv diesel"
        )
    names, graph = list(hosts), nx.Graph()
    graph.add_nodes_from(names)
    graph.add_edges_from(arguments.link or pairwise([*names, names[0]]))
    if len(graph) > len(names):
        raise InputError(f"--link names {list(graph)[len(names)]!r}. List it among the agents.")
    port = files.FIRST_PORT if arguments.first_port is None else arguments.first_port
    for path in files.create_fleet(graph, arguments.folder, hosts, port).values():
        print(printable(path))
    return 0
