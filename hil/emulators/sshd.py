"""An emulated Pluto's SSH server: the published password, and a new host key for each visit."""

import socket
import threading
from contextlib import suppress

import paramiko


class Sshd(paramiko.ServerInterface):
    """Runs `sh ...` commands in a `Shell`, and keeps every command in `commands`."""

    def __init__(self, shell):
        self._shell, self.commands = shell, []
        self._socket = socket.create_server(("127.0.0.1", 0))
        self.port = self._socket.getsockname()[1]
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self):
        self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()

    def get_allowed_auths(self, username):
        return "password"

    def check_auth_password(self, username, password):
        known = (username, password) == ("root", "analog")
        return paramiko.AUTH_SUCCESSFUL if known else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, number):
        return paramiko.OPEN_SUCCEEDED

    def check_channel_exec_request(self, channel, command):
        self.commands.append(command.decode())
        threading.Thread(target=self._run, args=(channel, command.decode()), daemon=True).start()
        return True

    def _serve(self):
        with suppress(OSError):
            while True:
                transport = paramiko.Transport(self._socket.accept()[0])
                transport.add_server_key(paramiko.ECDSAKey.generate())
                transport.start_server(threading.Event(), self)
                threading.Thread(target=self._keep, args=(transport,), daemon=True).start()

    def _keep(self, transport):
        """A channel closes when nothing refers to it."""
        channel = transport.accept()
        transport.join()
        del channel

    def _run(self, channel, command):
        done = self._shell.run("-c", command, script=channel.makefile().read())
        channel.sendall(done.stdout)
        channel.sendall_stderr(done.stderr)
        channel.send_exit_status(done.returncode)
        channel.close()
