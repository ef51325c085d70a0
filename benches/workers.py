#!/usr/bin/env python3
"""Counts the requests that leaking workers fail, under rejuvd and under their server's own max_requests.

Needs Debian's gunicorn, php-fpm and nginx. All the settings of one server run side by side, under the same load.
"""

import argparse
import json
import re
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from measure import SERVICES, free_port, judge, release_binary, show_load, wait_until, write

CLIENTS, RATE = 2, 40
# A worker lives for seconds and not for days, so the two keys that are times shrink with it.
SCALED = 'workers = true\nmin_age = "2s"\nsample_every = "250ms"\n'
# How each server's log tells of a worker that it starts, and of one that aborts.
STARTS = {"gunicorn": "Booting worker", "php-fpm": r"child \d+ started"}
ABORTS = "signal 6"


class Setting(NamedTuple):
    name: str
    max_requests: int = 0
    keys: str | None = None


class Tally(NamedTuple):
    requests: int
    failed: int
    crashes: int
    starts: int


OWN = [Setting(f"max_requests = {count}", count) for count in (250, 450, 650)]
REJUVD = Setting("rejuvd", keys=SCALED)
WITH_TERM = Setting('rejuvd, worker_signal = "TERM"', keys=SCALED + 'worker_signal = "TERM"')


def is_open(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def load(port: int, seconds: float) -> tuple[int, int]:
    line = [sys.executable, str(SERVICES / "load.py"), str(port), f"--seconds={seconds}", f"--rate={RATE}"]
    clients = [subprocess.Popen([*line, f"--seed={seed}"], stdout=subprocess.PIPE) for seed in range(CLIENTS)]
    totals = [json.loads(client.communicate()[0]) for client in clients]
    return sum(it["requests"] for it in totals), sum(it["failed"] for it in totals)


def trial(server: str, workers: int, setting: Setting, rejuvd: Path, phases: list[float]) -> list[Tally]:
    with ExitStack() as stack:
        folder, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()

        def start(*argv: object) -> None:
            process = subprocess.Popen(list(map(str, argv)), stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.terminate)

        start(SERVICES / "serve", server, folder, port, workers, setting.max_requests)
        if server == "php-fpm":
            start(SERVICES / "serve", "nginx", folder, port)
        wait_until(server, lambda: (folder / "pid").exists() and is_open(port))
        if setting.keys:
            table = f'state_dir = "state"\n[process.web]\npidfile = "pid"\nrestart = ["false"]\n{setting.keys}'
            start(rejuvd, "--config", write(folder / "rejuvd.toml", table), "run")
        time.sleep(5)
        tallies = []
        for seconds in phases:
            before = len((folder / "server.log").read_text())
            requests, failed = load(port, seconds)
            log = (folder / "server.log").read_text()[before:]
            tallies.append(Tally(requests, failed, len(re.findall(ABORTS, log)), len(re.findall(STARTS[server], log))))
    return tallies


def compare(server: str, workers: int, rejuvd: Path, phases: list[float]) -> bool:
    settings = [Setting("nothing"), *OWN, REJUVD, *([WITH_TERM] if server == "php-fpm" else [])]
    with ThreadPoolExecutor(len(settings)) as pool:
        results = dict(zip(settings, pool.map(lambda it: trial(server, workers, it, rejuvd, phases), settings)))
    print(f"\n{server}, workers: {workers}. Failed requests, crashes and new workers while learning, and after")
    for setting, tallies in results.items():
        cells = (f"{it.failed:>5} of {it.requests:>6} {it.crashes:>4} {it.starts:>4}" for it in tallies)
        print(f"{setting.name:<32}", *cells, sep="  ")
    best = min(results[setting][1].failed for setting in OWN)
    return judge("failed requests after learning", results[REJUVD][1].failed, best)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("servers", nargs="*", default=list(STARTS), help=" or ".join(STARTS))
    parser.add_argument("--rejuvd", type=Path, help="the binary, instead of a fresh release build")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--learning", type=float, default=60, help="seconds that are counted apart")
    parser.add_argument("--seconds", type=float, default=240, help="seconds after those")
    args = parser.parse_args()
    rejuvd = release_binary(args.rejuvd)
    met = [compare(server, args.workers, rejuvd, [args.learning, args.seconds]) for server in args.servers]
    show_load()
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
