"""Which neighbours take part in a step, and the rounds of messages with them.

Each step settles its links anew. An agent announces the step, waits a while for the neighbours that
it expects, and tells each whether it joins. A link is used only if both ends join, and from then on
its messages carry both ends' tickets. So no message of another step can enter a round.
"""

from __future__ import annotations

import secrets
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from pyomo_dana.comm.base import NetworkFailure, OutOfTime
from pyomo_dana.field.files import log
from pyomo_dana.field.links import Links
from pyomo_dana.field.messages import Kind, Message, decode, encode
from pyomo_dana.linalg.arrays import Array

# The share of a step's time for which an agent waits for announcements, and again for answers.
PATIENCE = 1 / 3
REPEAT_SECONDS = 0.02  # an announcement is lost if the link is still connecting
MOST_QUEUED = 16  # a neighbour is at most one round ahead
COUNTER_BITS = 32  # a ticket is a random number of the process, followed by a count of its steps
HANDSHAKE_ROUNDS = 2
CONNECTING_SECONDS = 1.0  # for this long after its start, an agent awaits even silent neighbours
# A neighbour that is alive but has missed this many steps in a row is out of phase. One of the two
# then waits for only this fraction of the time, so that loops with a pause drift together.
OUT_OF_PHASE, SHORTER_WAIT = 3, 0.5


@dataclass
class _Peer:
    """What is known of one neighbour."""

    ticket: int = 0  # its latest step
    is_open: bool = False  # whether that step still waits for announcements
    joined: int | None = None  # the ticket of the step here that it has joined
    is_heard: bool = False  # whether it has shown life since links were last settled here
    was_heard: bool = True  # the same for the period before, or whether it may be connecting
    missed: int = 0  # the steps in a row that it missed, though it was heard
    differs: bool = False  # whether it was reported to have other options
    queue: deque[Message] = field(default_factory=lambda: deque(maxlen=MOST_QUEUED))

    @property
    def is_expected(self) -> bool:
        return self.is_heard or self.was_heard


class Membership:
    """One agent's side of its links. ``rounds`` counts the exchanges of the present step."""

    def __init__(self, links: Links, neighbours: Iterable[str], settings: int) -> None:
        """Only neighbours with the same digest of ``settings`` can take part."""
        self.links, self._settings = links, settings
        self._peers = {name: _Peer() for name in neighbours}
        self._ticket = secrets.randbits(COUNTER_BITS - 1) << COUNTER_BITS
        self.linked: dict[str, int] = {}  # the tickets of the neighbours in this step
        self.rounds, self.deadline, self._created = 0, 0.0, links.now()

    def open(self, deadline: float) -> None:
        """Begin a step that ends at the time ``deadline``, and settle its links."""
        peers, began = self._peers, self.links.now()
        wait, self.deadline = PATIENCE * (deadline - began), deadline
        self._ticket += 1
        while self.links.now() < began + wait and self._take(began):
            pass
        absent = [peer for peer in peers.values() if peer.is_expected and not self._is_there(peer)]
        yields = any(p.missed >= OUT_OF_PHASE and p.ticket < self._ticket for p in absent)
        until = began + wait * (SHORTER_WAIT if yields else 1)
        self._await(Kind.OPEN, peers, lambda p: self._is_there(p) or not p.is_expected, until)
        offered = {name: peer.ticket for name, peer in peers.items() if self._is_there(peer)}
        for name, peer in peers.items():
            self._note_absence(name, name not in offered and peer.is_heard)
            peer.was_heard = peer.is_heard or began < self._created + CONNECTING_SECONDS
            peer.is_heard = False
            if name not in offered:
                self._tell(name, Kind.PASS)
        asked = {name: peers[name] for name in offered}
        self._await(Kind.JOIN, asked, lambda peer: not peer.is_open, began + 2 * wait, offered)
        linked = {
            n: t
            for n, t in offered.items()
            if (peers[n].ticket, peers[n].joined) == (t, self._ticket)
        }
        for name in offered.keys() - linked.keys():
            self._tell(name, Kind.PASS)
            if peers[name].is_open and peers[name].ticket == offered[name]:  # it has fallen silent
                peers[name].is_open = peers[name].was_heard = False
        for name in sorted(linked.keys() ^ self.linked.keys()):
            log.info("The link to %s is %s.", name, "up" if name in linked else "down")
        self.linked, self.rounds = linked, HANDSHAKE_ROUNDS * bool(linked)

    def exchange(
        self,
        kind: Kind,
        view: int,
        values: Mapping[str, Array],
        fits: Callable[[str, Message], bool],
    ) -> dict[str, Message]:
        """Send each linked neighbour its ``values``, and return what each sends in this round.

        A message that ``fits`` rejects is dropped like any other malformed one.
        """
        if not self.linked:
            return {}
        self.check_clock()
        self.rounds += 1
        for name, ticket in self.linked.items():
            message = Message(kind, self._ticket, ticket, self.rounds, view, values[name])
            self.links.send(name, encode(message))
        return {name: self._next(name, fits) for name in self.linked}

    def give_up(self) -> None:
        """Tell the neighbours that this step has ended here, so that they need not wait."""
        for name in self.linked:
            self._tell(name, Kind.PASS)

    def check_clock(self) -> None:
        """Raise `OutOfTime` at the deadline."""
        if self.links.now() >= self.deadline:
            raise OutOfTime

    def _note_absence(self, name: str, was_missed: bool) -> None:
        peer = self._peers[name]
        peer.missed = peer.missed + 1 if was_missed else 0
        if peer.missed == OUT_OF_PHASE:
            log.warning(
                "%s begins its steps at other times. Begin within a third of the deadline.", name
            )

    def _is_there(self, peer: _Peer) -> bool:
        return peer.is_open or peer.joined == self._ticket

    def _await(
        self,
        kind: Kind,
        peers: Mapping[str, _Peer],
        has_answered: Callable[[_Peer], bool],
        until: float,
        tickets: Mapping[str, int] | None = None,
    ) -> None:
        """Send ``kind`` to ``peers``, and repeat it until all have answered or the time is up."""
        due = -float("inf")
        while True:
            if (now := self.links.now()) >= due:
                for name in peers:
                    self._tell(name, kind, tickets[name] if tickets else 0)
                due = now + REPEAT_SECONDS
            if now >= until or all(map(has_answered, peers.values())):
                return
            self._take(min(due, until))

    def _tell(self, name: str, kind: Kind, peer_ticket: int = 0) -> None:
        self.links.send(name, encode(Message(kind, self._ticket, peer_ticket, 0, self._settings)))

    def _next(self, name: str, fits: Callable[[str, Message], bool]) -> Message:
        peer, wanted = self._peers[name], (self.linked[name], self._ticket, self.rounds)
        while True:
            while peer.queue:
                message = peer.queue.popleft()
                if message[1:4] == wanted and fits(name, message):
                    return message
            if (peer.ticket, peer.joined) != wanted[:2]:
                raise NetworkFailure(f"{name} has left the step")
            self.check_clock()
            self._take(self.deadline)

    def _take(self, until: float) -> bool:
        """Handle one message. Return whether any came by ``until``."""
        if (arrival := self.links.receive(until)) is None:
            return False
        name, message = arrival[0], decode(arrival[1])
        peer = self._peers[name]
        if message is None:
            log.debug("Dropped a malformed message from %s.", name)
        elif message.kind >= Kind.SURVEY:
            if message.peer_ticket == self._ticket:
                peer.queue.append(message)
        elif message.view != self._settings:
            if not peer.differs:
                log.warning(
                    "%s has other options, and is left out. Give all agents the same.", name
                )
            peer.differs = True
        elif not _is_stale(message, peer):
            peer.ticket, peer.is_open = message.ticket, message.kind == Kind.OPEN
            peer.joined = message.peer_ticket if message.kind == Kind.JOIN else None
            peer.is_heard, peer.differs = True, False
        return True


def _is_stale(message: Message, peer: _Peer) -> bool:
    """Return whether ``message`` is of its process's earlier step, or repeats an announcement."""
    is_same_process = message.ticket >> COUNTER_BITS == peer.ticket >> COUNTER_BITS
    is_repeat = message.ticket == peer.ticket and message.kind == Kind.OPEN
    return is_repeat or (is_same_process and message.ticket < peer.ticket)
