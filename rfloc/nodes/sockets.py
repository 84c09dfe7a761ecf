"""ZeroMQ sockets as all nodes want them: bounded, quick to reconnect, and keyed if the site is."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TypeAlias

import zmq

from rfloc.base.errors import RflocError
from rfloc.nodes.keys import CPU, Keys
from rfloc.nodes.processes import holder_of_port, how_to_end
from rfloc.nodes.wire import MAX_MESSAGE_BYTES
from rfloc.site.network import Address, Network

Socket: TypeAlias = zmq.Socket[bytes]
Context: TypeAlias = zmq.Context[Socket]

LINGER_MS = 200  # at a node's end, for its last messages to leave
PROBE_S = 2  # a pulled cable closes no connection, so each end asks
UNANSWERED_S = 10  # then the connection is made anew
REDIAL_S = 3.0  # without a handshake that succeeds
KERNEL_BUFFER_BYTES = 1 << 18  # left alone it grows to megabytes, all stale after a stall
# ZeroMQ hangs up on a longer frame unread. The margin lets a merely oversized one be counted.
HANG_UP_BYTES = 2 * MAX_MESSAGE_BYTES


def connect(
    context: Context, kind: int, network: Network, key: str, name: str, queue: int, events: int = 0
) -> Socket:
    """Connect to the address under `key`, as the owner of the certificate `name`.

    Its `get_monitor_socket` then tells of these `events`.
    """
    address = network.address(key)
    socket = _socket(context, kind, address, queue)
    if network.keys is not None:
        keys = Keys(network.keys)
        socket.curve_publickey, socket.curve_secretkey = keys.pair(name)
        socket.curve_serverkey = keys.public(CPU)
    if kind == zmq.PUSH:
        socket.immediate = True  # while there is no CPU, messages wait where we can count them
    if events:
        socket.get_monitor_socket(events)
    socket.connect(address.endpoint)
    return socket


def redial(socket: Socket, network: Network, key: str) -> None:
    """Connect anew. ZeroMQ does that by itself after any failure but one of the handshake."""
    endpoint = network.address(key).endpoint
    with suppress(zmq.ZMQError):
        socket.disconnect(endpoint)
    socket.connect(endpoint)


def listen(context: Context, kind: int, network: Network, key: str, queue: int) -> Socket:
    """Listen, as the CPU, on the address under `key`."""
    address = network.address(key)
    socket = _socket(context, kind, address, queue)
    if network.keys is not None:
        socket.curve_publickey, socket.curve_secretkey = Keys(network.keys).pair(CPU)
        socket.curve_server = True
        socket.zap_domain = b"rfloc"
    if kind == zmq.XPUB:
        socket.xpub_manual = True
    try:
        socket.bind(address.endpoint)
    except zmq.ZMQError as error:
        reason = zmq.strerror(error.errno or 0)
        raise RflocError(
            f"network.{key}: cannot listen on {address.endpoint}: {reason}; "
            f"stop the other CPU node{how_to_end(holder_of_port(address.port))}, or give an "
            "address of this host and a free port"
        ) from None
    return socket


def waiting(socket: Socket, most: int) -> Iterator[list[zmq.Frame]]:
    """The messages that have arrived, each as its frames."""
    for _ in range(most):
        try:
            frames = [socket.recv(zmq.NOBLOCK, copy=False)]
        except zmq.Again:
            return
        while frames[-1].more:
            frames.append(socket.recv(copy=False))
        yield frames


def _socket(context: Context, kind: int, address: Address, queue: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = address.is_ipv6
    socket.sndhwm = socket.rcvhwm = queue
    socket.sndbuf = socket.rcvbuf = KERNEL_BUFFER_BYTES
    socket.maxmsgsize = HANG_UP_BYTES
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = PROBE_S
    socket.tcp_maxrt = 1000 * UNANSWERED_S
    return socket
