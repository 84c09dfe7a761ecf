"""A server on a free loopback port, with a thread for each connection, that can be unplugged."""

import contextlib
import socket
import socketserver
import threading


class Server:
    """Subclasses give `serve(reader, send)`, which returns when its connection is over."""

    def __init__(self):
        self.plugged = True
        self._connections = set()
        outer = self

        class Handler(socketserver.StreamRequestHandler):
            disable_nagle_algorithm = True

            def handle(self):
                outer._connections.add(self.connection)
                with contextlib.suppress(ConnectionError):
                    if outer.plugged:
                        outer.serve(self.rfile, self.connection.sendall)
                outer._connections.discard(self.connection)

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self._server.daemon_threads = True
        self.port = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    @property
    def connections(self):
        return len(self._connections)

    def drop_connections(self):
        for connection in list(self._connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def unplug(self):
        self.plugged = False
        self.drop_connections()

    def plug(self):
        self.plugged = True

    def close(self):
        self.unplug()
        self._server.shutdown()
        self._server.server_close()
