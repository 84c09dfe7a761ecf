"""Whole processes: `rfloc replay`, the Python API under load, compiling, and `rfloc --help`."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from bench.cluster import write_site
from bench.figure import Figure
from rfloc.simulation.recording import simulate
from tests.installation import calibration_of
from tests.sites import corridor

EPOCHS = 180
RFLOC = Path(sys.executable).with_name("rfloc")
READ_AND_FFT = """
import sys, scipy.fft, rfloc
from rfloc.files.sigmf.reader import open_recording
recording = open_recording(sys.argv[2], rfloc.load_site(sys.argv[1]))
for ap in recording.aps:
    for snapshot in recording.snapshots(ap):
        scipy.fft.fft(snapshot.iq)
"""
LOCATE = """
import sys, time, rfloc
site = rfloc.load_site(sys.argv[1])
positioner, epochs = rfloc.Positioner(site), list(rfloc.read_snapshots(site, sys.argv[2]))
begun_s = time.perf_counter()
for snapshots in epochs:
    positioner.locate(snapshots)
print((time.perf_counter() - begun_s) / len(epochs))
"""
START = "import sys, rfloc; rfloc.Positioner(rfloc.load_site(sys.argv[1]))"
NO_HELPERS = "from rfloc.pipeline.compiling import PARTS, ready; ready.update(PARTS); "


def run(command, cores=1, repeats=3, env=None):
    """The least wall time in seconds, and the least peak memory in MB, on so many cores."""
    allowed, results = sorted(os.sched_getaffinity(0)), []
    for _ in range(repeats):
        os.sched_setaffinity(0, allowed[-cores:])
        begun_s, peak_kb = time.perf_counter(), 0
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=env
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
        fft_s, _ = run([sys.executable, "-c", READ_AND_FFT, *short[2:4]])
        long_s, long_mb = run(command(10 * EPOCHS), repeats=1)
    recorded_s = EPOCHS / site.clock.epoch_rate_hz
    ours = f"{short_s:.1f} s, {short_s / fft_s:.1f} times; recorded in {recorded_s:.0f} s"
    yield Figure(
        "replay of `pluto`, one core",
        ours,
        f"reading it, and an FFT of each snapshot: {fft_s:.1f} s",
        "6 times",
        short_s <= 6 * fft_s,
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


def api_under_load():
    """An epoch of `Positioner`, while another program spins on each core."""
    site = corridor("usrp")
    free = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        simulate(site, folder := Path(scratch, "run"), "walk", 20)
        command = [sys.executable, "-c", LOCATE, write_site(site, Path(scratch, "s.toml")), folder]
        for _ in os.sched_getaffinity(0):
            spinner = subprocess.Popen([sys.executable, "-c", "while True: pass"])
            stack.enter_context(spinner)
            stack.callback(spinner.kill)
        settings = free, free | {"OPENBLAS_NUM_THREADS": "1"}
        rounds = [
            [float(subprocess.check_output(command, env=env)) for env in settings] for _ in range(3)
        ]
    ours_s, one_s = map(min, zip(*rounds, strict=True))
    ours, reference = f"{1e3 * ours_s:.0f} ms", f"with one BLAS thread: {1e3 * one_s:.0f} ms"
    what = "Python API on busy cores, an epoch of `usrp`"
    yield Figure(what, ours, reference, "the same, within 30%", ours_s <= 1.3 * one_s)


def compiling():
    """What an empty cache adds to the start of a `Positioner`, on two cores."""
    with tempfile.TemporaryDirectory() as scratch:
        site_file = write_site(corridor("pluto"), Path(scratch, "site.toml"))

        def start_s(code, cache):
            env = os.environ | {"NUMBA_CACHE_DIR": str(Path(scratch, cache))}
            return run([sys.executable, "-c", code, site_file], cores=2, repeats=1, env=env)[0]

        cold_s, warm_s = start_s(START, "ours"), start_s(START, "ours")
        ours_s, alone_s = cold_s - warm_s, start_s(NO_HELPERS + START, "alone") - warm_s
    ours, reference = f"{ours_s:.1f} s", f"in one process: {alone_s:.1f} s"
    yield Figure("compiling after an install, two cores", ours, reference, "9 s", ours_s <= 9)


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
