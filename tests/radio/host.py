"""A host whose /sys and /proc are made up."""

import socket
import sys


class Host:
    def __init__(self, root):
        self.root, self._routes = root, ["Iface Destination Gateway Flags RefCnt Use Metric Mask"]
        self._route("wlan0", "0.0.0.0", "0.0.0.0", gateway="0101A8C0")

    def write(self, folder, **files):
        (self.root / folder).mkdir(parents=True, exist_ok=True)
        for name, value in files.items():
            (self.root / folder / name).write_text(f"{value}\n")

    def usb(self, bus, number, vendor, speed=480, serial="", subnet=None):
        folder = f"sys/bus/usb/devices/{bus}-{number}"
        self.write(folder, busnum=bus, devnum=number, idVendor=vendor, speed=speed, serial=serial)
        if subnet:
            self.write(f"{folder}/{bus}-{number}:1.0")
            self.port(name := f"usb{bus}{number}", subnet, -1)
            link = self.root / "sys/class/net" / name / "device"
            link.symlink_to(self.root / folder / f"{bus}-{number}:1.0")

    def port(self, name, subnet, speed):
        self.write(f"sys/class/net/{name}", speed=speed)
        self._route(name, subnet, "255.255.255.0")

    def _route(self, port, *addresses, gateway="00000000"):
        subnet, mask = (int.from_bytes(socket.inet_aton(a), sys.byteorder) for a in addresses)
        self._routes.append(f"{port}\t{subnet:08X}\t{gateway}\t0001\t0\t0\t0\t{mask:08X}\t0\t0\t0")
        self.write("proc/net", route="\n".join(self._routes))
