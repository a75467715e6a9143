"""An agent's file: its name, address and secret key, and its neighbours' addresses and keys."""

from __future__ import annotations

import json
import logging
import os
import re
import struct
import tomllib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pyomo_dana.comm.graph import nodes_and_links
from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.io.spreadsheet.text import decode, naming, read_bytes

if TYPE_CHECKING:
    from pyomo_dana.grid.study.scenario import FilePath

VERSION = 1
LOOPBACK, FIRST_PORT, LAST_PORT = "127.0.0.1", 7400, 65535
OWNER_ONLY, OTHERS = 0o600, 0o077
_NAME = re.compile(r"\w[\w.-]{0,63}")  # it is also the name of a file
_ADDRESS = re.compile(r"(?:([\w.-]+|\[[0-9a-fA-F:]+\]):)?([0-9]{1,5})", re.ASCII)
_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")  # 32 bytes in Z85

log = logging.getLogger("pyomo_dana.field")


class Neighbour(NamedTuple):
    """Where a neighbour listens, and the key that proves who it is."""

    address: str
    public_key: str


@dataclass(frozen=True)
class AgentFile:
    """All that an agent knows of its fleet."""

    name: str
    listen: str
    secret_key: str = field(repr=False)
    neighbours: Mapping[str, Neighbour]


def require_zmq() -> Any:
    """Return the module zmq, or say how to install it."""
    try:
        import zmq
    except ImportError:
        raise InputError('Agents need pyzmq. Run: pip install "pyomo_dana[agents]"') from None
    return zmq


def key_pair() -> tuple[str, str]:
    """Return a new public key and its secret key."""
    public, secret = require_zmq().curve_keypair()
    return public.decode(), secret.decode()


def create_fleet(
    graph: Any,
    folder: FilePath,
    host: str | Mapping[Any, str] = LOOPBACK,
    first_port: int = FIRST_PORT,
) -> dict[Hashable, Path]:
    """Write a file for each agent of a fleet, with a new key pair, for `Agent` and ``dana agent``.

    Parameters
    ----------
    graph : networkx.Graph or list of pairs
        The agents by name, and the links between neighbours.
    folder : path
        Where to write ``NAME.toml`` for each agent. An existing file is never replaced.
    host : str or mapping, default "127.0.0.1"
        The address at which all agents listen, or one for each agent.
    first_port : int, default 7400
        The first agent's port. The others follow in the graph's order.

    Returns
    -------
    dict
        The path of each agent's file, by name. Only its owner can read it.

    Examples
    --------
    >>> import tempfile
    >>> import pyomo_dana as dana
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dana.create_fleet([("pv", "battery")], folder)["pv"].name
    'pv.toml'
    """
    _require_path(folder, "folder")
    nodes, links = nodes_and_links(graph)
    names = {node: _name(str(node)) for node in nodes}
    if not nodes or len({name.casefold() for name in names.values()}) < len(nodes):
        raise InputError("A fleet needs agents whose names differ in more than letter case.")
    if isinstance(host, Mapping) and (missing := [names[n] for n in nodes if n not in host]):
        raise InputError(f"host has no address for {listed(missing)}. Give each agent one.")
    if isinstance(first_port, bool) or not isinstance(first_port, int):
        raise InputError(f"first_port must be a whole number, and is {first_port!r:.40}.")
    hosts = host if isinstance(host, Mapping) else dict.fromkeys(nodes, host)
    address = {n: _address(f"{hosts[n]}:{first_port + k}") for k, n in enumerate(nodes)}
    keys = {n: key_pair() for n in nodes}
    paths = {n: Path(folder, f"{names[n]}.toml") for n in nodes}
    if taken := [str(path) for path in paths.values() if os.path.lexists(path)]:
        raise InputError(f"{listed(taken)} may hold a key in use. Choose another folder.")
    around: dict[Hashable, dict[str, Neighbour]] = {node: {} for node in nodes}
    for near, far in (pair for a, b in links if a != b for pair in ((a, b), (b, a))):
        around[near][names[far]] = Neighbour(address[far], keys[far][0])
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for node, path in paths.items():
            text = _as_toml(AgentFile(names[node], address[node], keys[node][1], around[node]))
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, OWNER_ONLY)
            with os.fdopen(descriptor, "w", encoding="utf-8") as stream:
                stream.write(text)
    except OSError as error:
        raise InputError(f"The fleet cannot be written to {folder}: {error.strerror}.") from None
    return paths


def _as_toml(own: AgentFile) -> str:
    def line(key: str, value: object) -> str:
        return f"{key} = {json.dumps(value, ensure_ascii=False)}"

    lines = [f"# The public key of this agent is {public_key_of(own.secret_key)}"]
    lines += [line("version", VERSION), line("name", own.name), line("listen", own.listen)]
    lines.append(line("secret_key", own.secret_key))
    for name, neighbour in own.neighbours.items():
        lines += ["", f'[neighbours."{name}"]', *map(line, Neighbour._fields, neighbour)]
    return "\n".join(lines) + "\n"


def public_key_of(secret_key: str) -> str:
    """Derive the public key."""
    return str(require_zmq().curve_public(secret_key.encode()).decode())


def read_agent_file(path: FilePath) -> AgentFile:
    """Read and check the file. No message quotes the secret key."""
    _require_path(path, "An agent's file")
    with naming(os.fspath(path)):
        try:
            data = tomllib.loads(decode(read_bytes(Path(path))))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"It is not valid TOML: {error}.") from None
        if (version := data.get("version")) != VERSION or isinstance(version, bool):
            raise InputError(f"This release reads version = {VERSION}, and it has {version!r:.20}.")
        data = {"neighbours": {}} | data
        _require(data, ("version", "name", "listen", "secret_key", "neighbours"), "It")
        if not isinstance(data["neighbours"], dict):
            raise InputError("Give each neighbour a table, such as [neighbours.pv].")
        neighbours = {
            _name(name): _neighbour(name, own) for name, own in data["neighbours"].items()
        }
        secret = _key(data["secret_key"], "secret_key")
        own = AgentFile(_name(data["name"]), _address(data["listen"]), secret, neighbours)
        keys = {public_key_of(secret), *(other.public_key for other in neighbours.values())}
        if own.name in neighbours or len(keys) <= len(neighbours):
            raise InputError("The agent and each neighbour need a name and a key of their own.")
    if os.name == "posix" and os.stat(path).st_mode & OTHERS:
        log.warning("Other users can read the secret key in %s. Run chmod 600 on it.", path)
    return own


def _require_path(given: object, subject: str) -> None:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{subject} must be one path, and is a {type(given).__name__}.")


def _neighbour(name: str, table: Any) -> Neighbour:
    _require(table, Neighbour._fields, f"The neighbour {name}")
    return Neighbour(_address(table["address"]), _key(table["public_key"], f"public_key of {name}"))


def _require(table: Any, keys: tuple[str, ...], subject: str) -> None:
    found = list(table) if isinstance(table, dict) else []
    if set(found) != set(keys):
        raise InputError(f"{subject} needs exactly {', '.join(keys)}, and has {listed(found)}.")


def _name(name: object) -> str:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise InputError(f"{name!r:.80} cannot name an agent. Use letters, digits, _, . and -.")
    return name


def _address(given: object) -> str:
    """Return ``host:port``. A port alone is on loopback."""
    match = _ADDRESS.fullmatch(str(given))
    if not match or not 0 < int(match[2]) <= LAST_PORT:
        raise InputError(
            f"{given!r:.80} is no address. Write a host and a port up to {LAST_PORT}, such as "
            f"{LOOPBACK}:{FIRST_PORT}."
        )
    return f"{match[1] or LOOPBACK}:{match[2]}"


def _key(given: object, what: str) -> str:
    try:
        if isinstance(given, str) and _KEY.fullmatch(given):
            require_zmq()
            from zmq.utils import z85

            z85.decode(given.encode())
            return given
    except struct.error:  # five characters can stand for more than four bytes
        pass
    raise InputError(f"The {what} is not a key of 40 characters, as dana fleet --key prints them.")
