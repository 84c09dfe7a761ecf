import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from rfloc.base.errors import RflocError
from rfloc.demo.ports import BLOCK, HOST, reserved_ports


def every(ports):
    return {ports.take() for _ in range(BLOCK)}


def test_the_system_never_gives_a_reserved_port_away():
    """As it did with one that it had picked for us, to the next server on port 0."""
    with reserved_ports() as ports:
        ours = every(ports)
        for _ in range(20_000):
            with socket.socket() as other:
                other.bind((HOST, 0))
                assert other.getsockname()[1] not in ours


def test_another_process_gets_other_ports():
    code = (
        "from rfloc.demo.ports import reserved_ports\n"
        "with reserved_ports() as ports: print(ports.take())"
    )
    with reserved_ports() as ports:
        assert int(subprocess.check_output([sys.executable, "-c", code])) not in every(ports)


def test_a_port_that_is_listened_on_is_passed_over():
    with reserved_ports() as ports, ExitStack() as servers:
        for _ in every(ports):
            servers.enter_context(socket.create_server((HOST, ports.take())))
        with pytest.raises(RflocError, match=r"no port from \d+ to \d+ is free"):
            ports.take()
