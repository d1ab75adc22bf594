"""TCP and MPTCP connections between two hosts, with both ends in this process."""

import socket
from contextlib import ExitStack

from npc._base.errors import TestbedError
from npc._traffic.ends import CONGESTION, Hosts


def connect_stream(
    stack: ExitStack, bed: Hosts, sender: str, receiver: str, protocol: int, ipv6: bool = False
) -> tuple[socket.socket, socket.socket, socket.socket]:
    """The sender's end of a TCP or MPTCP connection, the receiver's, and the listener, which is in site B.

    MPTCP's subflows can join only while the listener is open. `stack` closes all three.
    """
    client, server = sorted((sender, receiver))
    kind = (socket.AF_INET6 if ipv6 else socket.AF_INET, socket.SOCK_STREAM, protocol)
    listener, near = (stack.enter_context(bed.socket(host, *kind)) for host in (server, client))
    try:
        for end in (listener, near):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, CONGESTION.encode())
            end.settimeout(30)
        listener.bind((bed.address(server, ipv6), 0))
        listener.listen()
        near.connect(listener.getsockname())
        far = stack.enter_context(listener.accept()[0])
    except OSError as error:
        raise TestbedError(f"{client} cannot connect to {server}: {error.strerror or error}") from None
    near.settimeout(None)
    return (near, far, listener) if sender == client else (far, near, listener)
