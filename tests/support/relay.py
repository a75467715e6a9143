"""A link between two agents on loopback that can be cut, silently, and mended."""

import select
import socket
import threading
from contextlib import suppress

from pyomo_dana.field.files import read_agent_file


class Relay:
    """Passes TCP on to `address`. While it is cut it swallows all, and when mended it hangs up."""

    def __init__(self, address):
        host, port = address.split(":")
        self.target, self.is_cut, self.seen = (host, int(port)), False, bytearray()
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.address, self.is_open = f"127.0.0.1:{self.listener.getsockname()[1]}", True
        self.thread = threading.Thread(target=self._serve, daemon=True)
        self.thread.start()

    def _serve(self):
        other, broken = {}, set()
        while self.is_open:
            for end in select.select([self.listener, *other], [], [], 0.01)[0]:
                try:
                    if end is self.listener:
                        near = end.accept()[0]
                        other |= self._paired(near)
                    elif not (data := end.recv(1 << 16)):
                        raise ConnectionError
                    elif self.is_cut:
                        broken.add(end)
                    else:
                        self.seen += data[: max(100_000 - len(self.seen), 0)]
                        other[end].sendall(data)
                except (OSError, KeyError):
                    self._hang_up(other, end)
            while broken and not self.is_cut:
                self._hang_up(other, broken.pop())
        for end in (self.listener, *other):
            end.close()

    def _paired(self, near):
        try:
            far = socket.create_connection(self.target)
        except OSError:
            near.close()
            return {}
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return {near: far, far: near}

    def _hang_up(self, other, end):
        with suppress(KeyError):
            other.pop(other[end]).close()
            other.pop(end).close()

    def close(self):
        self.is_open = False
        self.thread.join()


def through_relays(files, links):
    """Route both directions of each link through a relay, and return the relays."""
    relays = []
    for near, far in (pair for a, b in links for pair in ((a, b), (b, a))):
        address = read_agent_file(files[far]).listen
        relays.append(Relay(address))
        files[near].write_text(files[near].read_text().replace(address, relays[-1].address))
    return relays
