#!/usr/bin/env python3
"""Measures rejuvd with many processes, with a long log, and over many restarts."""

import argparse
import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from history import EVENTS_OF_A_RUN, history
from measure import (
    SETTLE_SECONDS, children, cpu_seconds, idle_cpu, judge, memory_mib, release_binary,
    show_load, wait_until, write,
)

SLEEPER = 'command = ["sleep", "1d"]'
# How much two figures of memory may differ, and still count as the same.
SAME = 1.1


class Site:
    """A configuration of like processes, and its state folder."""

    def __init__(self, binary: Path, folder: Path, count: int, keys: str = SLEEPER) -> None:
        self.folder, self.count = Path(tempfile.mkdtemp(dir=folder)), count
        tables = "".join(f"[process.s{number}]\n{keys}\n" for number in range(count))
        config = write(self.folder / "etc/rejuvd.toml", f'state_dir = "../state"\n{tables}')
        self.program = [str(binary), "--config", str(config)]
        self.seconds_to_watch = 0.0

    @contextmanager
    def daemon(self) -> Iterator[int]:
        """Gives the daemon's id once it has told, as it would tell systemd, that it is watching."""
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
            address = self.folder / "notify"
            address.unlink(missing_ok=True)
            listener.bind(str(address))
            listener.settimeout(120)
            env, began = {**os.environ, "NOTIFY_SOCKET": str(address)}, time.perf_counter()
            with subprocess.Popen([*self.program, "run"], env=env, stderr=subprocess.DEVNULL) as run:
                try:
                    listener.recv(256)
                    self.seconds_to_watch = time.perf_counter() - began
                    yield run.pid
                finally:
                    run.terminate()

    def status_ms(self) -> float:
        began = time.perf_counter()
        subprocess.run([*self.program, "status"], capture_output=True, check=True)
        return (time.perf_counter() - began) * 1000

    def segments(self) -> list[Path]:
        return sorted(self.folder.glob("state/events-*.jsonl"))


def many_processes(binary: Path, folder: Path) -> list[bool]:
    costs = []
    for count in (100, 1000):
        with Site(binary, folder, count).daemon() as pid:
            wait_until("every service", lambda: len(children(pid)) == count)
            time.sleep(SETTLE_SECONDS)
            start = cpu_seconds([pid])
            idle, memory = idle_cpu([pid]), memory_mib([pid], "Rss")
        print(f"{count} processes: {memory:.1f} MiB, {idle:.2f} ms/s idle, {start:.2f} s of CPU to start")
        costs.append({"memory": memory, "idle CPU": idle, "CPU to start": start})
    return [judge(f"{cost}, 1,000 against 100", costs[1][cost] / costs[0][cost], 10) for cost in costs[0]]


def with_log(site: Site, events: int) -> tuple[float, float, float, float]:
    """The seconds until it watches, the milliseconds of `status`, and the daemon's resident and private memory."""
    lines = history([f"s{number}" for number in range(site.count)])
    with write(site.folder / "state/events-00000001.jsonl", "").open("wb") as first:
        first.writelines(islice(lines, events))
    # A first daemon closes that segment, as it would have long ago, and writes the checkpoints.
    with site.daemon():
        pass
    # The worst moment is just before the next segment begins.
    if len(segments := site.segments()) > 1:
        with segments[-1].open("r+b") as last:
            full = 0.9 * max(1 << 20, checkpoints := sum(map(len, filter(is_checkpoint, last))))
            while last.tell() < checkpoints + full:
                last.writelines(islice(lines, EVENTS_OF_A_RUN))
    with site.daemon() as pid:
        wait_until("every service", lambda: len(children(pid)) == site.count)
        time.sleep(SETTLE_SECONDS)
        status = statistics.median(site.status_ms() for _ in range(9))
        return site.seconds_to_watch, status, memory_mib([pid], "Rss"), memory_mib([pid], "Anonymous")


def is_checkpoint(line: bytes) -> bool:
    return b'"event":"checkpoint"' in line


def long_log(binary: Path, folder: Path) -> list[bool]:
    verdicts = []
    for count in (1, 100):
        # The windows of 100 processes are full after half a million.
        for events in (1000, 500_000, 1_000_000):
            watching, status, resident, private = with_log(Site(binary, folder, count), events)
            print(f"{events} events of {count}: {resident:.1f} MiB resident, of which {private:.1f} private")
        verdicts += [
            judge("  until it is watching", watching, 2, " s"),
            judge("  status", status, 50, " ms"),
            judge("  resident memory", resident, 15, " MiB"),
        ]
    return verdicts


def fewest_open_files(pid: int) -> int:
    """Each run under way holds a few files, so the least of many looks counts."""
    counts = []
    for _ in range(200):
        time.sleep(0.001)
        counts.append(len(os.listdir(f"/proc/{pid}/fd")))
    return min(counts)


def many_restarts(binary: Path, folder: Path, restarts: int) -> list[bool]:
    site = Site(binary, folder, 4, 'command = ["false"]\nmax_backoff = "1ms"')
    samples = []

    def failures() -> int:
        status = subprocess.check_output([*site.program, "status", "--json"])
        return sum(process["failed"] for process in json.loads(status)["processes"])

    with site.daemon() as pid:
        for tenth in range(1, 11):
            while (done := failures()) < restarts * tenth // 10:
                time.sleep(1)
            files = fewest_open_files(pid)
            samples.append((memory := memory_mib([pid], "Rss"), files))
            print(f"{done} restarts: {memory:.1f} MiB, {files} open files", flush=True)
    early, late = samples[0], samples[-1]
    return [
        judge("memory, last tenth against first", late[0] / early[0], SAME),
        judge("open files gained", late[1] - early[1], 0),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, help="measure this rejuvd, and build none")
    parser.add_argument("--only", choices=["processes", "log", "restarts"])
    parser.add_argument("--restarts", type=int, default=100_000)
    args = parser.parse_args()
    binary, verdicts = release_binary(args.binary), []
    with tempfile.TemporaryDirectory() as folder:
        if args.only in (None, "processes"):
            verdicts += many_processes(binary, Path(folder))
        if args.only in (None, "log"):
            verdicts += long_log(binary, Path(folder))
        if args.only in (None, "restarts"):
            verdicts += many_restarts(binary, Path(folder), args.restarts)
    show_load()
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
