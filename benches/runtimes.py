#!/usr/bin/env python3
"""Runs the daemon on real Node, JVM and gunicorn services under load, and counts crashes and needless restarts.

Needs Debian's nodejs, default-jdk-headless and gunicorn. The services run side by side, for about 25 minutes.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from select import select
from statistics import mean
from typing import Any, NamedTuple

from measure import SERVICES, free_port, judge, release_binary, show_load, write

Event = dict[str, Any]

NODE = "node --max-old-space-size=64 {services}/service.js {port}"
JAVA = "java -Xms8m -Xmx64m -XX:+Use%sGC -cp {folder} Service {port}"
GUNICORN = "/usr/bin/gunicorn --pythonpath {services} -w 1 -b 127.0.0.1:{port} wsgi"
PAGE = 'metrics_url = "http://127.0.0.1:{port}/metrics"'
# A run lives for seconds and not for days, so the keys that are times shrink with it.
SCALED = 'min_age = "3s"\nsample_every = "500ms"\nstop_timeout = "3s"'
HANDS_OFF = 'forecast = "off"\nestimator = "fixed"\ninitial_age = "1d"'
NATURAL_RUNS, LEAKING_RUNS, HEALTHY_RUNS = 5, 24, 30
# A healthy run is deployed anew at the first age, and the first run is killed at the second.
HEALTHY_SECONDS, UNLUCKY_SECONDS = 40, 16


class Service(NamedTuple):
    command: str
    keys: str = ""
    leaks: bool = True


ALL = {
    "node": Service(f"{NODE} leak", PAGE),
    "node-fds": Service(f"prlimit --nofile=1024 {NODE} fds"),
    "g1": Service(f"{JAVA % 'G1'} leak"),
    "parallel": Service(f"{JAVA % 'Parallel'} leak"),
    "gunicorn": Service(GUNICORN, "workers = true"),
    "node-healthy": Service(f"{NODE} healthy", PAGE, leaks=False),
    "g1-healthy": Service(f"{JAVA % 'G1'} healthy", leaks=False),
    "serial-healthy": Service(f"{JAVA % 'Serial'} healthy", leaks=False),
}


class Log(NamedTuple):
    command: list[str]

    def of(self, *kinds: str) -> list[Event]:
        lines = subprocess.run(self.command, capture_output=True, text=True).stdout.splitlines()
        return [event for event in map(json.loads, lines) if event["event"] in kinds and event["process"] == "p"]

    def first(self, count: int, *kinds: str) -> list[Event]:
        deadline = time.monotonic() + 180 * count
        while len(events := self.of(*kinds)) < count:
            if time.monotonic() > deadline:
                raise TimeoutError(f"only {len(events)} of {count} runs have {' or '.join(kinds)}")
            time.sleep(3)
        return events[:count]


@contextmanager
def under_load(rejuvd: Path, service: Service, keys: str) -> Iterator[Log]:
    """A daemon with no history."""
    with ExitStack() as stack:
        folder, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
        if service.command.startswith("java"):
            subprocess.run(["javac", "-d", folder, SERVICES / "Service.java"], check=True)
        argv = [word.format(services=SERVICES, folder=folder, port=port) for word in service.command.split()]
        table = ['state_dir = "state"', "[process.p]", f"command = {json.dumps(argv)}", SCALED, keys]
        config = write(folder / "rejuvd.toml", "\n".join([*table, service.keys.format(port=port)]))
        command = [str(rejuvd), "--config", str(config)]
        load = [sys.executable, str(SERVICES / "load.py"), str(port), "--seconds=86400", "--seed=1"]
        for line in [*command, "run"], load:
            process = subprocess.Popen(line, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.terminate)
        yield Log([*command, "log", "--json"])


def try_leak(rejuvd: Path, name: str, keys: str) -> bool:
    with under_load(rejuvd, ALL[name], HANDS_OFF) as log:
        life = mean(run["uptime_s"] for run in log.first(NATURAL_RUNS, "failed"))
    with under_load(rejuvd, ALL[name], keys) as log:
        runs = log.first(LEAKING_RUNS, "failed", "rejuvenated")
    crashes = sum(run["event"] == "failed" for run in runs)
    lost = 100 * (1 - mean(run["uptime_s"] for run in runs) / life)
    is_safe = judge(f"{name}: crashes in {LEAKING_RUNS} runs", crashes, 2)
    return judge(f"{name}: given up of a natural life of {life:.0f} s", lost, 40, "%") and is_safe


def try_healthy(rejuvd: Path, name: str, keys: str) -> bool:
    with under_load(rejuvd, ALL[name], keys) as log:
        for number in range(1, HEALTHY_RUNS + 1):
            pid = log.first(number, "started")[-1]["pid"]
            end = (UNLUCKY_SECONDS, signal.SIGKILL) if number == 1 else (HEALTHY_SECONDS, signal.SIGTERM)
            end_after(pid, *end)
        restarts = len(log.of("restarting", "replacing"))
    return judge(f"{name}: restarts in {HEALTHY_RUNS} runs", restarts, 3)


def end_after(pid: int, seconds: float, how: signal.Signals) -> None:
    """Through a pidfd, since the daemon may have ended the run by then."""
    with suppress(ProcessLookupError), open(os.pidfd_open(pid)) as process:
        select([process], [], [], seconds)
        signal.pidfd_send_signal(process.fileno(), how)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("services", nargs="*", default=list(ALL), help=", ".join(ALL))
    parser.add_argument("--rejuvd", type=Path, help="the binary, instead of a fresh release build")
    parser.add_argument("--keys", default='forecast = "act"', help="TOML for each service")
    args = parser.parse_args()
    rejuvd = release_binary(args.rejuvd)

    def trial(name: str) -> bool:
        return (try_leak if ALL[name].leaks else try_healthy)(rejuvd, name, args.keys)

    with ThreadPoolExecutor(len(args.services)) as pool:
        met = list(pool.map(trial, args.services))
    show_load()
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
