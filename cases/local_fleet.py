"""A fleet of ``dana agent`` processes on this machine's loopback, driven step by step."""

from __future__ import annotations

import json
import os
import random
import socket
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import networkx as nx
import pandas as pd

import pyomo_dana as dana

PORTS = 15_000, 30_000  # below the range from which systems give ports to outgoing connections
START_SECONDS = 300


def free_ports(count: int) -> int:
    """Return the first of ``count`` consecutive ports that are free now."""
    while True:
        first = random.SystemRandom().randrange(*PORTS)
        with ExitStack() as stack:
            try:
                for port in range(first, first + count):
                    stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
            except OSError:
                continue
        return first


class LocalFleet:
    """``units`` has a row for each unit, with its owner in the column ``agent``."""

    def __init__(
        self, graph: nx.Graph, units: pd.DataFrame, folder: Path, flags: Sequence[str] = ()
    ) -> None:
        self.folder, self.flags = folder, flags
        self.files = dana.create_fleet(graph, folder, first_port=free_ports(len(graph)))
        for name, own in units.groupby("agent"):
            own.drop(columns="agent").to_csv(folder / f"{name}.csv", index=False)
        self.processes: dict[Any, subprocess.Popen[str]] = {}

    def start(self, name: Any) -> None:
        """Start an agent, and do not wait for it."""
        command = [sys.executable, "-m", "pyomo_dana", "agent", str(self.files[name]), *self.flags]
        if (table := self.folder / f"{name}.csv").exists():
            command += ["--units", str(table)]
        with (self.folder / f"{name}.log").open("w") as log:
            self.processes[name] = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=os.environ | {"OMP_NUM_THREADS": "1"},
            )

    def log(self, name: Any) -> str:
        return (self.folder / f"{name}.log").read_text()

    def is_ready(self, name: Any) -> bool:
        return name in self.processes and "listens on" in self.log(name)

    def wait_until_ready(self) -> None:
        limit = time.monotonic() + START_SECONDS
        for name, process in self.processes.items():
            while not self.is_ready(name):
                if process.poll() is not None or time.monotonic() > limit:
                    raise RuntimeError(f"{name} did not start: {self.log(name)}")
                time.sleep(0.05)

    def kill(self, name: Any) -> None:
        with self.processes.pop(name) as process:
            process.kill()

    def step(self, lines: Mapping[Any, Mapping[str, Any]]) -> dict[Any, dict[str, Any]]:
        """Send each of these agents its line, and return their answers."""
        for name, line in lines.items():
            print(json.dumps(line), file=self.processes[name].stdin, flush=True)
        return {name: json.loads(self.processes[name].stdout.readline()) for name in lines}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for name in list(self.processes):
            self.kill(name)
