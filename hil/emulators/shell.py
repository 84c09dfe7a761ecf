"""An emulated Pluto's shell."""

import os
import shutil
import signal
import subprocess
from contextlib import suppress

from bench.cluster import write_site
from rfloc.deployment.firmware.bundle import write_firmware


class Shell:
    """A Pluto's own: busybox and the iio tools, and nothing else on the path."""

    def __init__(self, folder):
        self.folder, self.bin = folder, folder / "bin"
        self.bin.mkdir()
        for applet in ("sh", "awk", "dirname", "gunzip", "sleep", "touch"):
            (self.bin / applet).symlink_to(shutil.which("busybox"))
        for tool in ("iio_attr", "iio_writedev"):
            (self.bin / tool).symlink_to(shutil.which(tool))

    def install(self, name, script):
        (self.bin / name).write_text(f"#!{self.bin}/sh\n{script}\n")
        (self.bin / name).chmod(0o755)

    def firmware(self, site):
        write_firmware(write_site(site, self.folder / "site.toml"), self.folder / "out")
        return self.folder / "out" / "pluto"

    def run(self, *arguments, script=None, **variables):
        environment = {"PATH": self.bin, "TMPDIR": self.folder, **variables}
        command = [self.bin / "sh", *arguments]
        return subprocess.run(
            command, input=script, env=environment, cwd=self.folder, capture_output=True
        )

    def boot(self, jffs2, emulator):
        """Source autorun.sh as the init script does, which must then go on."""
        init = '. "$RFLOC_FOLDER/autorun.sh"; echo booted'
        done = self.run("-c", init, RFLOC_FOLDER=jffs2, RFLOC_URI=emulator.address)
        assert done.stdout == b"booted\n"

    def log(self):
        path = self.folder / "rfloc.log"
        return path.read_text() if path.exists() else ""

    def kill(self):
        with suppress(FileNotFoundError, ProcessLookupError):
            os.kill(int((self.folder / "rfloc.pid").read_text()), signal.SIGTERM)
            (self.folder / "rfloc.pid").unlink()
