#!/usr/bin/env python3
"""Measures fleets of real daemons around three real etcd members, all on loopback.

See docs/reference/performance.md. It needs etcd on the PATH, and no root.
"""

import argparse
import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from measure import cpu_seconds, free_port, judge, memory_mib, release_binary, show_load, wait_until, write

Event = dict[str, Any]

# The leak's median life, and how long the crashes are counted.
LIFE_SECONDS = 30
CRASH_SECONDS = 6 * LIFE_SECONDS
# The kernel refuses the leak more than this, at a limit that rejuvd does not read.
ROOM_KIB = 24_000
# Each is the spread of the leak's rate from run to run, and whether the hosts start together.
SCENARIOS = {
    "the same rate, started at any time": (0.0, False),
    "rates that vary, started together": (0.3, True),
    "the same rate, started together": (0.0, True),
}
IDLE_SECONDS = 30
# One a second. Both times are a whole number of lease renewals.
RESTARTS = 42
STEADY = "command = ['sleep', '86400']\nfleet = true\nmin_age = '1s'\nsample_every = '1m'"


@contextmanager
def running(argv: list[str], folder: Path) -> Iterator[subprocess.Popen[bytes]]:
    with (folder / "output").open("wb") as output:
        with subprocess.Popen(argv, cwd=folder, stdout=output, stderr=output) as process:
            try:
                yield process
            finally:
                process.terminate()


@dataclass
class Load:
    requests: float
    transactions: float
    events: float
    sent_bytes: float
    cpu_seconds: float

    def since(self, earlier: "Load") -> "Load":
        return Load(*(now - then for now, then in zip(vars(self).values(), vars(earlier).values())))


class Etcd:
    def __init__(self, stack: ExitStack, folder: Path) -> None:
        self.urls, peers = ([f"http://127.0.0.1:{free_port()}" for _ in range(3)] for _ in range(2))
        cluster = ",".join(f"m{at}={peer}" for at, peer in enumerate(peers))
        self.pids = []
        for at, (url, peer) in enumerate(zip(self.urls, peers)):
            (folder / f"m{at}").mkdir()
            flags = f"""--name m{at} --listen-client-urls {url} --advertise-client-urls {url}
                --listen-peer-urls {peer} --initial-advertise-peer-urls {peer} --initial-cluster {cluster}"""
            self.pids.append(stack.enter_context(running(["etcd", *flags.split()], folder / f"m{at}")).pid)

    def load(self) -> Load:
        pages = [urllib.request.urlopen(f"{url}/metrics").read().decode() for url in self.urls]
        lines = [line for page in pages for line in page.splitlines()]

        def total(metric: str) -> float:
            return sum(float(line.rsplit(" ", 1)[1]) for line in lines if line.startswith(metric))

        return Load(
            total("grpc_server_msg_received_total"),
            total('grpc_server_started_total{grpc_method="Txn"'),
            total("etcd_debugging_mvcc_events_total"),
            total("etcd_network_client_grpc_sent_bytes_total"),
            cpu_seconds(self.pids),
        )


class Host:
    def __init__(self, stack: ExitStack, binary: Path, folder: Path, fleet: str, etcd: Etcd, keys: str) -> None:
        table = f"[fleet]\netcd = {etcd.urls}\nname = '{fleet}'\nhost = '{folder.name}'" if fleet else ""
        write(folder / "rejuvd.toml", f"state_dir = 'state'\n{table}\n[process.web]\n{keys}\n")
        self.argv = [str(binary), "--config", str(folder / "rejuvd.toml")]
        self.pid = stack.enter_context(running([*self.argv, "run"], folder)).pid

    def ask(self, *args: str) -> str:
        return subprocess.run([*self.argv, *args], capture_output=True, text=True).stdout

    def events(self, *kinds: str) -> list[Event]:
        events = map(json.loads, self.ask("log", "--json").splitlines())
        return [event for event in events if event["event"] in kinds]

    def sees_all_up(self, size: int) -> bool:
        status = json.loads(self.ask("status", "--fleet", "--json") or '{"error": "no daemon"}')
        members = [] if status["error"] else [it for pool in status["processes"] for it in pool["members"]]
        return [member["state"] for member in members].count("up") == size


@contextmanager
def cluster() -> Iterator[tuple[ExitStack, Path, Etcd]]:
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        yield stack, Path(name), Etcd(stack, Path(name))


def crashes(binary: Path, scenario: str, seed: int) -> bool:
    """Twenty hosts in a fleet, beside twenty that learn alone and get the same leaks."""
    (sigma, together), chance = SCENARIOS[scenario], random.Random(seed)
    with cluster() as (stack, folder, etcd):
        founder = Host(stack, binary, folder / "founder", "bench", etcd, "command = ['sleep', '86400']")
        wait_until("the fleet to settle", lambda: founder.sees_all_up(0))
        hosts: dict[str, list[Host]] = {"alone": [], "fleet": []}
        began = time.monotonic()
        for at, delay in enumerate(sorted(0 if together else chance.uniform(0, LIFE_SECONDS) for _ in range(20))):
            time.sleep(max(0, began + delay - time.monotonic()))
            rates = [ROOM_KIB / LIFE_SECONDS * chance.lognormvariate(0, sigma) for _ in range(100)]
            for kind, group in hosts.items():
                place = folder / f"{kind}-{at}"
                write(place / "rates", "".join(f"{rate:.0f}KiB\n" for rate in rates))
                leak = f"""cd {place}; read rate < rates; sed -i 1d rates
                    ulimit -c 0; ulimit -d {ROOM_KIB}; exec {binary} leak --rate $rate"""
                keys = f"""command = ['sh', '-c', '''{leak}''']\nfleet = {str(kind == "fleet").lower()}
                    min_age = '1s'\nsample_every = '200ms'\nversion_command = ['echo', '1']"""
                group.append(Host(stack, binary, place, "bench" if kind == "fleet" else "", etcd, keys))
        time.sleep(began + CRASH_SECONDS - time.monotonic())
        failed, restarted = (
            {kind: sum(len(host.events(event)) for host in group) for kind, group in hosts.items()}
            for event in ("failed", "rejuvenated")
        )
    print(f"{scenario}: crashes {failed}, planned restarts {restarted}")
    return judge("  crashes in the fleet, as a share of those alone", failed["fleet"] / failed["alone"], 0.25)


def judge_waits(what: str, seconds: list[float]) -> bool:
    print(f"  {what}: the median of {len(seconds)} is {1000 * statistics.median(seconds):.1f} ms")
    return judge(f"  {what}, at the most", 1000 * max(seconds), 100, " ms")


def load(binary: Path, size: int) -> bool:
    with cluster() as (stack, folder, etcd):
        hosts = [Host(stack, binary, folder / f"h{at}", "bench", etcd, STEADY) for at in range(size)]
        wait_until("every host to join", lambda: hosts[0].sees_all_up(size))
        # The versions are told within this time.
        time.sleep(10)
        before = etcd.load()
        time.sleep(IDLE_SECONDS)
        idle, before = etcd.load().since(before), etcd.load()
        # One a second, each to a slot that is free.
        asked, began = [hosts[at % size] for at in range(RESTARTS)], time.monotonic()
        for at, host in enumerate(asked, 1):
            host.ask("restart", "web")
            time.sleep(max(0, began + at - time.monotonic()))
        busy, share = etcd.load().since(before), (time.monotonic() - began) / IDLE_SECONDS
        waits = []
        for host in hosts[:RESTARTS]:
            times = [event["monotonic_s"] for event in host.events("restart_requested", "restarting")]
            waits += [granted - wanted for wanted, granted in zip(times[::2], times[1::2])]
        each = Load(*((more - share * less) / RESTARTS for more, less in zip(vars(busy).values(), vars(idle).values())))
        print(
            f"{size} hosts: idle, etcd takes {100 * idle.cpu_seconds / IDLE_SECONDS:.1f}% of a core. "
            f"A run adds {each.transactions:.1f} transactions, {each.events:.0f} watch events, "
            f"{each.sent_bytes / 1024:.0f} KiB and {1000 * each.cpu_seconds:.0f} ms of CPU. "
            f"A member has {memory_mib(etcd.pids, 'Pss') / 3:.0f} MiB"
        )
        is_quiet = judge("  requests of an idle host in 5 s", 5 * idle.requests / IDLE_SECONDS / size, 1)
        return judge_waits("the wait for a free slot", waits) and is_quiet


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["crashes", "load"])
    parser.add_argument("--hosts", type=int, nargs="+", default=[5, 50, 100, 200], help="for load")
    parser.add_argument("--seed", type=int, default=1, help="for crashes")
    parser.add_argument("--binary", type=Path)
    args = parser.parse_args()
    binary = release_binary(args.binary)
    show_load()
    if args.what == "crashes":
        return 0 if all([crashes(binary, scenario, args.seed) for scenario in SCENARIOS]) else 1
    return 0 if all([load(binary, size) for size in args.hosts]) else 1


if __name__ == "__main__":
    sys.exit(main())
