#!/usr/bin/env python3
"""Gives the same leaking services, under the same load, to four ways of restarting them, and counts what goes wrong.

Needs root, systemd, monit, Node and a JDK. docs/reference/outcomes.md has the method.
"""

import argparse
import asyncio
import math
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from subprocess import DEVNULL

from bars import Row, plot
from measure import ROOT, SERVICES, install_unit, memory_mib, release_binary, show_load, systemctl, write

NODE = f"node --max-old-space-size=64 {SERVICES}/service.js {{port}} {{mode}} 64"
JAVA = "java -Xms8m -Xmx64m -XX:+UseG1GC -XX:+ExitOnOutOfMemoryError -cp {folder} Service {port} {mode} 64"
PYTHON = f"env LEAK_KB=64 {sys.executable} -B {SERVICES}/wsgi.py {{port}}"
# The leak of a healthy service is fixed after its first crash.
LEAKING = {"Node": NODE, "JVM": JAVA, "Python": PYTHON}
HEALTHY = {"Node, fixed": NODE, "JVM, fixed": JAVA}
_, TIMER, MONIT, REJUVD = WAYS = ["Restart=on-failure", "RuntimeMaxSec=", "monit memory limit", "rejuvd"]
# The admin's settings, as shares of the uptime and of the memory at the one crash.
TIMER_SHARE, MEMORY_SHARE = 0.5, 0.9
# Requests a second swing from half of this to twice as many in a "day", and wander by 15% besides.
RATE, DAY_SECONDS, WANDER, WANDER_SECONDS = 10, 600, 0.15, 30
TIMEOUT_SECONDS = 1
# A run lives for a minute or two and not for days, so rejuvd's times shrink with it. monit looks as often.
REJUVD_TOML = "state_dir = 'state'\n[process.{0}]\nunit = '{0}'\nmin_age = '5s'\nsample_every = '1s'\n"
CRASH_COST = 10


@dataclass
class Lane:
    """One service under one way of restarting it."""

    service: str
    way: str
    port: int
    folder: Path
    setting: str = ""
    requests: int = 0
    failed: int = 0

    @property
    def unit(self) -> str:
        return f"lane{self.port}"

    def file(self, kind: str) -> Path:
        return self.folder / f"{self.unit}.{kind}"

    def install(self, mode: str, more: str = "") -> None:
        command = (LEAKING | HEALTHY)[self.service].format(port=self.port, mode=mode, folder=self.folder)
        program, arguments = command.split(" ", 1)
        install_unit(self.unit, f"""ExecStart={shutil.which(program)} {arguments}
            ExecStartPost=/bin/sh -c 'echo $MAINPID > {self.file("pid")}'
            ExecStopPost=/bin/sh -c 'echo $SERVICE_RESULT >> {self.file("ends")}'
            Restart=on-failure\nSuccessExitStatus=143\nTimeoutStopSec=3\nLimitCORE=0
            StandardOutput=null\nStandardError=null\n{more}""")

    def ends(self) -> tuple[int, int]:
        """Crashes and restarts, by systemd's account."""
        results = self.file("ends").read_text().split()
        restarts = sum(result in ("success", "timeout") for result in results)
        return len(results) - restarts, restarts

    async def request(self) -> None:
        async def get() -> bytes:
            reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
            try:
                writer.write(b"GET / HTTP/1.0\r\n\r\n")
                return await reader.read()
            finally:
                writer.close()

        try:
            is_served = b" 200 " in (await asyncio.wait_for(get(), TIMEOUT_SECONDS))[:16]
        except (OSError, asyncio.TimeoutError):
            is_served = False
        self.requests += 1
        self.failed += not is_served

    async def first_crash(self) -> tuple[float, float]:
        """Its uptime, and the most memory in MiB that it had. The unit is then stopped."""
        write(self.file("ends"), "")
        await asyncio.to_thread(systemctl, "start", self.unit)
        began, pid, peak = time.monotonic(), int(self.file("pid").read_text()), 0.0
        while self.ends() == (0, 0):
            try:
                peak = max(peak, memory_mib([pid], "Rss"))
            except (OSError, IndexError):
                pass
            await asyncio.sleep(0.25)
        uptime = time.monotonic() - began
        await asyncio.to_thread(systemctl, "stop", self.unit)
        return uptime, peak

    def decide(self, uptime: float, peak: float) -> str:
        """What the admin does after that crash. Returns monit's configuration."""
        seconds, mib = round(TIMER_SHARE * uptime), round(MEMORY_SHARE * peak)
        self.setting = {
            TIMER: f"{seconds} s, after a crash at {uptime:.0f} s", MONIT: f"{mib} MiB, after a crash at {peak:.0f} MiB"
        }.get(self.way, "")
        self.install("healthy" if self.service in HEALTHY else "leak", f"RuntimeMaxSec={seconds}" * (self.way == TIMER))
        return "".join(f"set {kind}file {self.file(f'monit-{kind}')}\n" for kind in ("id", "state", "pid")) + f"""
            set daemon 1
            check process service with pidfile {self.file("pid")}
              restart program = "{shutil.which("systemctl")} restart {self.unit}"
              if does not exist then alert
              if total memory > {mib} MB then restart\n"""


async def send(lanes: list[Lane], seed: int) -> None:
    """Each request goes to every lane at once, whether or not the last has been answered."""
    lots, began, due, wander = random.Random(seed), time.monotonic(), 0.0, 0.0
    async with asyncio.TaskGroup() as under_way:
        while True:
            gap = lots.expovariate(RATE * 2 ** math.sin(2 * math.pi * due / DAY_SECONDS) * math.exp(wander))
            decay = math.exp(-gap / WANDER_SECONDS)
            due, wander = due + gap, wander * decay + lots.gauss(0, WANDER * math.sqrt(1 - decay**2))
            await asyncio.sleep(began + due - time.monotonic())
            for lane in lanes:
                under_way.create_task(lane.request())


async def compare(binary: Path, folder: Path, minutes: float, seed: int) -> list[Lane]:
    ports = count(9001)
    lanes = [Lane(service, way, next(ports), folder) for service in LEAKING | HEALTHY for way in WAYS]
    subprocess.run(["javac", "-d", folder, SERVICES / "Service.java"], check=True)
    for lane in lanes:
        lane.install("leak")
    systemctl("daemon-reload")
    # Each lane has a daemon of its own, or it would wait for the others. They end with the throw-away systemd.
    configs = [write(it.file("d") / "rejuvd.toml", REJUVD_TOML.format(it.unit)) for it in lanes if it.way == REJUVD]
    daemons = [subprocess.Popen([binary, "--config", config, "run"], stderr=DEVNULL) for config in configs]

    load = asyncio.create_task(send(lanes, seed))
    crashes = await asyncio.gather(*(lane.first_crash() for lane in lanes))
    load.cancel()
    monitrcs = [lane.decide(*crash) for lane, crash in zip(lanes, crashes)]
    systemctl("daemon-reload")
    systemctl("start", *(lane.unit for lane in lanes))
    for lane, monitrc in zip(lanes, monitrcs):
        while not lane.requests or lane.failed:
            lane.requests = lane.failed = 0
            await asyncio.sleep(0.1)
            await lane.request()
        if lane.way == MONIT:
            argv = ["monit", "-I", "-c", str(write(lane.file("monitrc"), monitrc))]
            daemons.append(subprocess.Popen(argv, stdout=DEVNULL, stderr=DEVNULL))

    for lane in lanes:
        lane.requests = lane.failed = 0
        write(lane.file("ends"), "")
    load = asyncio.create_task(send(lanes, seed + 1))
    await asyncio.sleep(60 * minutes)
    load.cancel()
    if ended := [daemon.args for daemon in daemons if daemon.poll() is not None]:
        sys.exit(f"these have ended: {ended}")
    for config in configs:
        subprocess.run([binary, "--config", config, "log", "--event=failed"], check=True)
    return lanes


def row(lanes: list[Lane]) -> Row:
    crashes, restarts = map(sum, zip(*(lane.ends() for lane in lanes)))
    return Row(lanes[0].way, [crashes, restarts, sum(lane.failed for lane in lanes), CRASH_COST * crashes + restarts])


def report(lanes: list[Lane], minutes: float, picture: Path | None) -> None:
    titles = ["Crashes", "Restarts", "Failed requests", f"Cost (crash {CRASH_COST}, restart 1)"]
    print(" | ".join(["Service", "Way", "Setting", *titles]))
    for lane in lanes:
        print(" | ".join(map(str, [lane.service, lane.way, lane.setting, *row([lane]).figures])))
    groups = {
        f"{len(group)} {kind} services, {minutes:g} minutes":
            [row([it for it in lanes if it.service in group and it.way == way]) for way in WAYS]
        for kind, group in [("leaking", LEAKING), ("healthy", HEALTHY)]
    }
    print(f"{lanes[0].requests} requests to each", *groups.items(), sep="\n")
    show_load()
    if picture:
        picture.write_text(plot(titles, groups, REJUVD))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, help="measure this rejuvd, and build none")
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plot", type=Path, help="write an SVG file")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    for program in "monit", "node", "javac":
        shutil.which(program) or sys.exit(f"install {program} first")
    binary = release_binary(args.binary)
    if not args.inside:
        wrapper = str(ROOT / ".ci/with-systemd")
        os.execv(wrapper, [wrapper, sys.executable, *sys.argv, "--inside", "--binary", str(binary)])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        report(asyncio.run(compare(binary, Path(folder), args.minutes, args.seed)), args.minutes, args.plot)


if __name__ == "__main__":
    main()
