"""Whole processes: `rfloc replay` and `rfloc --help`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench.cluster import write_site
from bench.figure import Figure
from rfloc.simulation.recording import simulate
from tests.installation import calibration_of
from tests.sites import corridor

EPOCHS = 180
RFLOC = Path(sys.executable).with_name("rfloc")


def run(command, cores=1, repeats=3):
    """The least wall time in seconds, and the least peak memory in MB, on so many cores."""
    allowed, results = sorted(os.sched_getaffinity(0)), []
    for _ in range(repeats):
        os.sched_setaffinity(0, allowed[-cores:])
        begun_s, peak_kb = time.perf_counter(), 0
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as child:
            os.sched_setaffinity(0, allowed)
            while child.poll() is None:
                peak_kb = max(peak_kb, _peak_kb(child.pid))
                time.sleep(0.002)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, command)
        results.append((time.perf_counter() - begun_s, peak_kb / 1024))
    return [min(column) for column in zip(*results, strict=True)]


def _peak_kb(pid):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) for line in lines if line.startswith("VmHWM")), 0)


def replay():
    site = corridor("pluto")
    with tempfile.TemporaryDirectory() as scratch:
        site_file, calibration = (
            write_site(site, Path(scratch, "site.toml")),
            Path(scratch, "c.json"),
        )
        calibration_of(site).save(calibration)

        def command(epochs):
            simulate(site, folder := Path(scratch, str(epochs)), "random", epochs)
            return [
                RFLOC,
                "replay",
                site_file,
                folder,
                "--calibration",
                calibration,
                "--no-track",
                "-o",
                folder / "fixes.csv",
            ]

        short = command(EPOCHS)
        (short_s, short_mb), (both_s, _) = run(short), run(short, cores=2)
        long_s, long_mb = run(command(10 * EPOCHS), repeats=1)
    recorded_s = EPOCHS / site.clock.epoch_rate_hz
    ours = f"{short_s:.1f} s, {recorded_s / short_s:.1f} times faster"
    yield Figure(
        "replay of `pluto`, one core",
        ours,
        f"recorded in {recorded_s:.0f} s",
        "5 times faster",
        5 * short_s <= recorded_s,
    )
    yield Figure(
        "the same on two cores", f"{both_s:.1f} s", f"{short_s:.1f} s", "faster", both_s < short_s
    )
    ours, reference = (
        f"{1e3 * time_s / epochs:.0f} ms a fix, {peak_mb:.0f} MB"
        for time_s, epochs, peak_mb in ((long_s, 10 * EPOCHS, long_mb), (short_s, EPOCHS, short_mb))
    )
    holds = long_s <= 15 * short_s and long_mb <= 1.01 * short_mb
    yield Figure("ten times the recording", ours, reference, "1.5 times; same memory", holds)


def start_up():
    ours_s, numpy_s = (
        run(command, repeats=10)[0]
        for command in ([RFLOC, "--help"], [sys.executable, "-c", "import numpy"])
    )
    yield Figure(
        "`rfloc --help`",
        f"{ours_s * 1e3:.0f} ms",
        f"import numpy: {numpy_s * 1e3:.0f} ms",
        "twice",
        ours_s <= 2 * numpy_s,
    )
