#!/usr/bin/env python3
"""Times `rejuvd backtest` on a million rows, and on ten times as many."""

import argparse
import random
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from measure import judge, release_binary, show_load

MIB = 2**20
LIMIT = 2048 * MIB
SERVICES = 10
EVERY_SECONDS = 60
# How far from ten times the time, and from the same memory, still counts.
SLACK = 1.25


def samples(service: int, count: int) -> Iterator[tuple[int, int, int, bool]]:
    """The run, uptime and memory of each, and whether the run dies there, after a day or more."""
    rng, run, age, leak = random.Random(service), 0, 0, 0.0
    for _ in range(count):
        if age == 0:
            leak = rng.uniform(0.2, 1.2) * MIB
        age += 1
        memory = round(300 * MIB + leak * age + rng.gauss(0, 3 * MIB))
        yield run, age * EVERY_SECONDS, memory, memory >= LIMIT
        if memory >= LIMIT:
            run, age = run + 1, 0


def stated_runs(rows: int) -> Iterator[str]:
    yield "process,run,uptime_s,memory,memory_limit,fds,fds_limit,end\n"
    for service in range(SERVICES):
        for run, uptime, memory, dies in samples(service, rows // SERVICES):
            yield f"s{service},{run},{uptime},{memory},{LIMIT},40,1024,{'oom' if dies else ''}\n"


def bare_graph(rows: int) -> Iterator[str]:
    yield "time,process,rss_bytes\n"
    for service in range(SERVICES):
        for index, (_, _, memory, _) in enumerate(samples(service, rows // SERVICES)):
            yield f"{1_600_000_000 + index * EVERY_SECONDS},s{service},{memory}\n"


def cost(command: list[str]) -> tuple[float, float, float]:
    """The elapsed seconds, the CPU seconds, and the peak memory in MiB."""
    # A child of our own would inherit Python's peak, so GNU time stands between.
    with tempfile.NamedTemporaryFile("r") as file:
        timed = ["time", "--format=%e %U %S %M", f"--output={file.name}", *command]
        subprocess.run(timed, stdout=subprocess.DEVNULL, check=True)
        elapsed, user, system, kib = map(float, file.read().split())
    return elapsed, user + system, kib / 1024


def measure(
    binary: Path, name: str, lines: Callable[[int], Iterator[str]], flags: list[str]
) -> list[bool]:
    costs = []
    for rows, repeats in ((1_000_000, 3), (10_000_000, 1)):
        with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
            file.writelines(lines(rows))
            file.flush()
            runs = [cost([str(binary), "backtest", file.name, *flags]) for _ in range(repeats)]
        seconds, cpu, mib = (statistics.median(figures) for figures in zip(*runs))
        print(f"{name}, {rows:,} rows: {seconds:.1f} s, {cpu:.1f} s of CPU, {mib:.1f} MiB", flush=True)
        costs.append((seconds, mib))
    (seconds, mib), (more_seconds, more_mib) = costs
    return [
        judge(f"{name}: a million rows", seconds, 10, " s"),
        judge(f"{name}: time for ten times the rows", more_seconds / seconds, 10 * SLACK, "x"),
        judge(f"{name}: memory for ten times the rows", more_mib / mib, SLACK, "x"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, help="instead of making a release build")
    binary = release_binary(parser.parse_args().binary)
    show_load()
    met = measure(binary, "stated runs, JSON", stated_runs, ["--forecast", "act", "--json"])
    # With no --forecast, the text takes two replays: this is the slowest way to run it.
    met += measure(binary, "bare graph, text", bare_graph, ["--memory-limit", "2GiB"])
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
