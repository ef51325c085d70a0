#!/usr/bin/env python3
"""Writes order.ld, which has the linker put together the functions that a daemon runs.

Linux maps code 64 KiB at a time, so functions that lie scattered keep nearly all of the program in
memory. This traces a daemon through an ordinary life. It needs x86-64, cc and nm.
"""

import argparse
import array
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parents[1] / "benches"))
from measure import ROOT, children, wait_until, write  # noqa: E402

SERVICES = 40
# Enough to tell most copies of a generic function apart.
WORDS_KEPT = 12
COMMON_WORDS = {"core", "alloc", "std", "Global", "rejuvd", "collections", "ops", "iter"}
# Features that the trace leaves out. Each lies together, so that it costs only those who use it.
FEATURES = [["4zbus", "8zruntime", "6target4unit"], ["6rustls", "6webpki", "4ureq", "4http"]]


def build() -> Path:
    command = "cargo rustc --release --locked --bin rejuvd -- -C strip=none"
    subprocess.run(command.split(), cwd=ROOT, check=True)
    return ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release/rejuvd"


def functions(binary: Path) -> dict[int, tuple[str, str]]:
    """The mangled and the plain name at each offset."""
    listing = ["nm", "--no-sort", "--defined-only", str(binary)]
    listings = (listing, [*listing, "-C"])
    mangled, plain = (subprocess.check_output(nm, text=True).splitlines() for nm in listings)
    rows = (first.split() + second.split(" ", 2)[2:] for first, second in zip(mangled, plain))
    return {int(at, 16): (name, words) for at, kind, name, words in rows if kind in "tT"}


def pattern(mangled: str, plain: str) -> str:
    """Only the words of a name, since its hashes change with every compiler and crate version."""
    plain_words = set(re.findall(r"\w\w+", plain)) - COMMON_WORDS
    known = {f"{len(word)}{'_' * word.startswith('_')}{word}" for word in plain_words}
    words = re.findall("|".join(sorted(known, reverse=True)), mangled) if known else []
    return "*".join(["", *words[:WORDS_KEPT], ""]) if words else ""


def trace(binary: Path) -> list[set[int]]:
    """The offsets that ran until the daemon was at rest, and until it had seen some life."""
    command = 'command = ["sh", "-c", "echo up; exec sleep 1d"]'
    tables = "".join(f"[process.s{number}]\n{command}\n" for number in range(SERVICES))
    head = 'state_dir = "../state"\n[defaults]\nmin_age = "100ms"\nsample_every = "100ms"\n'
    program = [str(binary), "--config", str(write(Path("etc/rejuvd.toml"), head + tables))]

    def hits() -> set[int]:
        return set(array.array("Q", Path("hits").read_bytes()))

    @contextmanager
    def daemon() -> Iterator[int]:
        env = {**os.environ, "LD_PRELOAD": "./trace.so", "NOTIFY_SOCKET": "@nobody-listens"}
        with subprocess.Popen([*program, "run"], env=env, stderr=subprocess.DEVNULL) as run:
            try:
                wait_until("every service", lambda: len(children(run.pid)) == SERVICES)
                time.sleep(4)
                yield run.pid
            finally:
                run.terminate()

    with daemon() as pid:
        at_rest = hits()
        for service in children(pid)[:5]:
            os.kill(service, signal.SIGKILL)
        for request in ("restart s9", "pause s9", "resume s9", "reload"):
            subprocess.run([*program, *request.split()], capture_output=True, check=True)
        time.sleep(5)
    # The next one replays the log and, for its torn line, writes checkpoints. The last reads those.
    with max(Path("state").glob("events-*")).open("a") as segment:
        segment.write("{")
    with daemon():
        pass
    with daemon():
        return [at_rest, hits()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, help="trace this unstripped release build")
    binary = (parser.parse_args().binary or build()).resolve()
    names = functions(binary)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        subprocess.run(["cc", "-shared", "-fPIC", "-o", "trace.so", HERE / "trace.c"], check=True)
        Path("functions").write_text("".join(f"{offset:x}\n" for offset in names))
        groups = [{pattern(*names[offset]) for offset in hits} for hits in trace(binary)]
    groups += [{f"*{word}*" for word in feature} for feature in FEATURES]
    lines, placed = ["/* Written by generate.py. */", "SECTIONS { .text.daemon : {"], {""}
    for group in groups:
        lines += ["*(", *(f".text.{glob}" for glob in sorted(group - placed)), ")"]
        placed |= group
    (HERE / "order.ld").write_text("\n".join([*lines, "} } INSERT BEFORE .text;\n"]))


if __name__ == "__main__":
    main()
