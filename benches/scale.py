#!/usr/bin/env python3
"""Measures rejuvd with many processes, with a long log, and over many restarts."""

import argparse
import json
import os
import random
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timezone
from itertools import islice
from pathlib import Path

from measure import (
    IDLE_SECONDS, SETTLE_SECONDS, children, cpu_seconds, judge, memory_mib, release_binary,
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
            time.sleep(IDLE_SECONDS)
            idle, memory = (cpu_seconds([pid]) - start) * 1000 / IDLE_SECONDS, memory_mib([pid], "Rss")
        print(f"{count} processes: {memory:.1f} MiB, {idle:.2f} ms/s idle, {start:.2f} s of CPU to start")
        costs.append({"memory": memory, "idle CPU": idle, "CPU to start": start})
    return [judge(f"{cost}, 1,000 against 100", costs[1][cost] / costs[0][cost], 10) for cost in costs[0]]


def history(processes: int) -> Iterator[bytes]:
    """Log lines without end: the processes fail in turn, after about an hour, in five events a run."""
    lots, seq = random.Random(1), 0
    answer = {"verdict": "restart", "age": 1500.123456, "rate": 0.00123456789}
    decided = json.dumps({
        "verdict": "restart", "due": {"clock": "uptime", "value": 1500.123456}, "estimator": "auto",
        "ttt": answer, "npi": answer, "runs": 1000, "failures": 1000,
        "reason": "restart at 25m: 1000 failures in 1000 runs, and the risk rises with age",
    }, separators=(",", ":"))[1:-1]
    for run in range(sys.maxsize):
        clock, uptime = run * 3600 // processes, lots.weibullvariate(3600, 2)
        wall = datetime.fromtimestamp(1e9 + clock, timezone.utc).isoformat()
        ends = {"memory": 1e8 + uptime * 1e4, "cpu": uptime / 10, "fds": 20, "threads": 8}
        readings = ",".join(f'"{name}":{{"start":8.0,"end":{end:.1f},"rise":0.0}}' for name, end in ends.items())
        for event in (
            f'"started","pid":{run + 2},"run":"{run}","uptime_s":0.0',
            '"ready","downtime_s":0.004321',
            '"version","version":"63c92258","source":"files"',
            f'"failed","uptime_s":{uptime:.6f},"cause":"killed by SIGSEGV","early":false,"readings":{{{readings}}}',
            f'"decided",{decided}',
        ):
            seq += 1
            head = f'"v":1,"seq":{seq},"time":"{wall}","monotonic_s":{clock},"process":"s{run % processes}"'
            body = f'{{{head},"event":{event}'.encode()
            yield b'%s,"crc":"%08x"}\n' % (body, zlib.crc32(body))


def with_log(site: Site, events: int) -> tuple[float, float, float]:
    """The seconds until it watches, the milliseconds of `status`, and the daemon's memory."""
    lines = history(site.count)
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
                last.writelines(islice(lines, 5))
    with site.daemon() as pid:
        wait_until("every service", lambda: len(children(pid)) == site.count)
        time.sleep(2)
        status = statistics.median(site.status_ms() for _ in range(9))
        return site.seconds_to_watch, status, memory_mib([pid], "Rss")


def is_checkpoint(line: bytes) -> bool:
    return b'"event":"checkpoint"' in line


def long_log(binary: Path, folder: Path) -> list[bool]:
    verdicts = []
    for count in (1, 100):
        _, _, little = with_log(Site(binary, folder, count), 1000)
        # By then the windows of 100 processes are full.
        _, _, half = with_log(Site(binary, folder, count), 500_000)
        watching, status, memory = with_log(Site(binary, folder, count), 1_000_000)
        print(
            f"a million events of {count}: {memory:.2f} MiB, "
            f"against {half:.2f} with half a million and {little:.2f} with a thousand"
        )
        verdicts += [
            judge("  until it is watching", watching, 2, " s"),
            judge("  status", status, 50, " ms"),
            judge("  memory, against a thousand events", memory / little, SAME),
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
