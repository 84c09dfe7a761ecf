"""Fuzz each target in a process of its own, one at a time. Finds are kept in fuzz/found/."""

import argparse
import logging
import os
import random
import re
import subprocess
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import atheris

# Not the packages with kernels: Numba cannot compile instrumented code.
WATCHED = "base.text", "files", "site", "records", "nodes.wire", "dashboard", "study.journal"
WATCHED += "study.sweep", "simulation.channels", "survey.points"
FOUND = Path(__file__).parent / "found"
HANG_S, MOST_MB = 10, 1024
VALUE = re.compile(rb'"[^"\n]*"|(?<!\w)-?[0-9][0-9.e+-]*|\[[^][]*\]')

with atheris.instrument_imports(include=[f"rfloc.{name}" for name in WATCHED]):
    from fuzz.targets import TARGETS, WORDS
    from rfloc.base.errors import RflocError


def mutated(data: bytes, most: int, seed: int) -> bytes:
    """Half the time a whole value is replaced, so that the input still parses and gets further."""
    chance = random.Random(seed)
    if chance.random() < 0.5 or not (values := list(VALUE.finditer(data))):
        return atheris.Mutate(data, most)
    start, end = chance.choice(values).span()
    return (data[:start] + chance.choice([*WORDS, chance.choice(values)[0]]) + data[end:])[:most]


def fuzz(name: str, minutes: float) -> None:
    """libFuzzer ends the process. An error does not stop it, so that one run can find several."""
    target, folder = TARGETS[name], FOUND / name
    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word) for word in WORDS)
    (folder / "words").write_text("".join(f'"{word}"\n' for word in escaped))
    logging.disable()
    warnings.simplefilter("ignore")

    def attempt(data: bytes) -> None:
        try:
            target.read(data)
        except RflocError:
            pass
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if "/rfloc/" in frame.filename] or frames
            place = f"{Path(last[-1].filename).stem}-{last[-1].lineno}"
            if not (kept := folder / f"find-{type(error).__name__}-{place}").exists():
                kept.write_bytes(data)
                traceback.print_exception(error, limit=-8)

    flags = [f"-max_total_time={round(60 * minutes)}", f"-timeout={HANG_S}", "-verbosity=0"]
    flags += [f"-rss_limit_mb={MOST_MB}", f"-dict={folder / 'words'}", "-print_final_stats=1"]
    flags += [f"-artifact_prefix={folder}/find-", str(corpus)]
    atheris.Setup([name, *flags], attempt, custom_mutator=mutated)
    atheris.Fuzz()


def main() -> None:
    parser = argparse.ArgumentParser("python -m fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"by default all: {' '.join(TARGETS)}")
    parser.add_argument("--minutes", type=float, default=2.0, help="for each target")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if unknown := set(asked.targets) - TARGETS.keys():
        parser.error(f"there is no target {unknown.pop()}; choose from {' '.join(TARGETS)}")
    if asked.here:
        fuzz(asked.targets[0], asked.minutes)
    failed = False
    for name in asked.targets or TARGETS:
        with tempfile.TemporaryDirectory() as folder:  # where the target writes its files
            line = [sys.executable, "-m", "fuzz", name, f"--minutes={asked.minutes}", "--here"]
            settings = {**os.environ, "PYTHONPATH": str(FOUND.parents[1])}
            status = subprocess.run(line, cwd=folder, env=settings).returncode
        finds = sorted(path.name for path in (FOUND / name).glob("find-*"))
        print(f"{name}: status {status}, {len(finds)} finds", *finds, flush=True)
        failed |= bool(status or finds)
    sys.exit(failed)


if __name__ == "__main__":
    main()
