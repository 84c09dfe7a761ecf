"""iiod's text protocol, as libiio speaks it over TCP. The device behind it is a subclass."""

import errno
import threading
import time
from xml.sax.saxutils import quoteattr

from hil.emulators.server import Server

# libiio validates the description, and complains without this.
DOCTYPE = """<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context ANY><!ELEMENT context-attribute EMPTY><!ELEMENT device ANY><!ELEMENT channel ANY>
<!ELEMENT scan-element EMPTY><!ELEMENT attribute EMPTY><!ELEMENT debug-attribute EMPTY>
<!ATTLIST context name CDATA #REQUIRED><!ATTLIST device id CDATA #REQUIRED name CDATA #REQUIRED>
<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED>
<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ATTLIST attribute name CDATA #REQUIRED><!ATTLIST debug-attribute name CDATA #REQUIRED>]>"""


def refusal(number):
    return OSError(number, errno.errorcode[number])


class Bus:
    """A link that carries one transfer at a time, for all the units that share it."""

    ROUND_TRIP_S = 250e-6  # two of USB's microframes

    def __init__(self, bytes_per_s=30e6):
        self.bytes_per_s = bytes_per_s
        self._free_s, self._lock = 0.0, threading.Lock()

    def carry(self, size):
        with self._lock:
            self._free_s = done_s = max(self._free_s, time.monotonic()) + size / self.bytes_per_s
        time.sleep(max(done_s - time.monotonic(), 0))


class Iiod(Server):
    """A subclass gives the attributes below, `read`, `write`, `set_blocks` and `open_buffer`.

    Attributes:
        context: The context's attributes.
        attributes: Values by (device, place), then name. A place is "" for the device's own,
            "DEBUG", or a channel such as "INPUT voltage0".
        formats: The sample format of each (device, place) that can stream.
        running: Clear it, and the device stalls.
        bus: What its samples cross. By default, a USB 2 port of its own.
    """

    def __init__(self):
        self.running = threading.Event()
        self.running.set()
        self.lock, self.bus = threading.RLock(), Bus()
        super().__init__()

    def close(self):
        self.running.set()
        super().close()

    def serve(self, reader, send):
        connection = _Connection(self, reader, send)
        try:
            while (line := reader.readline()) and line.strip() != b"EXIT":
                self.running.wait()
                if words := line.decode().split():
                    time.sleep(Bus.ROUND_TRIP_S)
                    connection.answer(*words)
        finally:
            connection.release()  # iiod closes a client's buffers when its connection ends

    def devices(self):
        return list(dict.fromkeys(device for device, _ in self.attributes))

    def describe(self):
        parts = [DOCTYPE, '<context name="network">']
        for name, value in self.context.items():
            parts.append(f"<context-attribute name={quoteattr(name)} value={quoteattr(value)}/>")
        for number, device in enumerate(self.devices()):
            parts.append(f'<device id="iio:device{number}" name="{device}">')
            parts += [self._place(*key) for key in self.attributes if key[0] == device]
            parts.append("</device>")
        return "".join([*parts, "</context>"])

    def _place(self, device, place):
        tag = "debug-attribute" if place == "DEBUG" else "attribute"
        inside = "".join(f'<{tag} name="{name}"/>' for name in self.attributes[device, place])
        if " " not in place:
            return inside
        kind, channel = place.split()
        if form := self.formats.get((device, place)):
            inside = f'<scan-element index="{channel[-1]}" format={quoteattr(form)}/>{inside}'
        return f'<channel id="{channel}" type="{kind.lower()}">{inside}</channel>'


class _Connection:
    """Each method is a command, and returns the whole reply or the number that is all of it."""

    def __init__(self, radio, reader, send):
        self._radio, self._reader, self._send = radio, reader, send
        self._buffer = self._mask = None

    def answer(self, command, *words):
        try:
            if words and words[0].startswith("iio:device"):
                words = (self._radio.devices()[int(words[0][10:])], *words[1:])
            reply = getattr(self, f"do_{command.lower()}", self._unknown)(*words)
        except ConnectionError:
            raise
        except OSError as error:
            reply = -error.errno
        self._send(reply if isinstance(reply, bytes) else b"%d\n" % reply)

    def release(self):
        if self._buffer:
            with self._radio.lock:
                self._buffer.close()
        self._buffer = None

    def _unknown(self, *_):
        raise refusal(errno.EINVAL)

    def do_print(self):
        return _counted(self._radio.describe().encode())

    def do_version(self):
        return b"0.25.v0.25  \n"

    def do_timeout(self, _):
        return 0

    def do_gettrig(self, _):
        raise refusal(errno.ENOENT)

    def do_set(self, device, _, count):
        with self._radio.lock:
            self._radio.set_blocks(device, int(count))
        return 0

    def do_read(self, device, *words):
        with self._radio.lock:
            value = self._radio.read(device, " ".join(words[:-1]), words[-1])
        return _counted(value.encode() + b"\0")

    def do_write(self, device, *words):
        *place, name, size = words
        value = self._reader.read(int(size)).rstrip(b"\0").decode()
        with self._radio.lock:
            self._radio.write(device, " ".join(place), name, value)
        return int(size)

    def do_open(self, device, samples, mask, *cyclic):
        lanes = [bit for bit in range(32) if int(mask, 16) >> bit & 1]
        with self._radio.lock:
            self._buffer = self._radio.open_buffer(device, int(samples), lanes, bool(cyclic))
        self._mask = mask.encode()
        return 0

    def do_close(self, _):
        self.release()
        return 0

    def do_readbuf(self, _, size):
        data = self._buffer.pull()
        self._radio.bus.carry(len(data))
        short = b"0\n" * (len(data) < int(size))  # only a short read is closed by a zero
        return b"%d\n%s\n%s%s" % (len(data), self._mask, data, short)

    def do_writebuf(self, _, size):
        self._send(b"0\n")
        data = self._reader.read(int(size))
        self._radio.bus.carry(len(data))
        self._buffer.push(data)
        return int(size)


def _counted(data):
    return b"%d\n%s\n" % (len(data), data)
