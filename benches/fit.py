#!/usr/bin/env python3
"""Fits the learner's constants in src/model/fitted.rs by simulation.

    benches/fit.py lifetimes     # the first block of constants, on randomly drawn laws
    benches/fit.py readings      # the others, on the two made-up fleets

It moves one constant at a time by its step, and keeps a move that lowers the cost by more than
--gain. With --write it puts the result into the source. Judge that on seeds that were not fitted
on: `fleet.py` and `more_kinds.py` use seed 1, and config/scenarios.toml is not among the laws here.
Needs numpy.
"""
import argparse
import contextlib
import io
import json
import os
import random
import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import fleet
import more_kinds

ROOT = Path(__file__).resolve().parent.parent
SOURCE = ROOT / "src/model/fitted.rs"
CONSTANT = re.compile(r"(\w+) = (-?[\d.]+), step ([\d.]+);")
# A needless restart loses the operator's trust, so it counts for more than its price.
HEALTHY_WEIGHT = 2.0
Values = dict[str, float]
Cost = Callable[[Values], float]


def rejuvd(values: Values, *args: str) -> Any:
    program = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "fit/rejuvd"
    env = {**os.environ, "REJUVD_FITTED": json.dumps(values)}
    return json.loads(subprocess.run([program, *args, "--json"], env=env, stdout=subprocess.PIPE, check=True).stdout)


def random_scenario(rng: random.Random, number: int) -> str:
    def law(scale: float) -> str:
        if rng.random() < 0.5:
            return f'law = "weibull", shape = {0.6 * 15 ** rng.random():.2f}, mean = {scale:.1f}'
        return f'law = "lognormal", sigma = {0.03 * 30 ** rng.random():.3f}, median = {scale:.1f}'

    lines = ["[[scenario]]", f'name = "law {number}"', f"failure_cost = {3 * 20 ** rng.random():.1f}"]
    if rng.random() < 0.2:
        second = f"{law(rng.uniform(2, 50))}, weight = {rng.uniform(0.1, 1):.2f}"
        lines.append(f"mixture = [{{ {law(100)}, weight = 1 }}, {{ {second} }}]")
    else:
        lines.append(f"lifetime = {{ {law(100)} }}")
    if rng.random() < 0.2:
        lines.append(f"background_mean = {rng.uniform(100, 1000):.0f}")
    return "\n".join(lines) + "\n"


def cost_on_lifetimes(folder: Path, size: int) -> Cost:
    """The mean excess in per cent, over the first 30 runs and the first 100."""
    rng, file = random.Random(2), folder / "laws.toml"
    file.write_text("".join(random_scenario(rng, number) for number in range(50 * size)))

    def cost(values: Values) -> float:
        result = rejuvd(values, "simulate", "--scenarios", str(file), "--estimator", "auto", "--runs", "100", "--trials", "4")
        return float(sum(result["mean"]["auto"]["excess_percent"]) / 2)

    return cost


def cost_on_readings(folder: Path, size: int) -> Cost:
    """The avoidable cost of a service that ages, plus that of a healthy one with its weight."""
    fleets = [fleet.fleet(kinds, seed=2, each=4 * size) for kinds in (fleet.KINDS, more_kinds.KINDS)]
    files = [folder / f"fleet-{number}.csv" for number in range(len(fleets))]
    for services, path in zip(fleets, files):
        with path.open("w") as file:
            file.writelines(fleet.rows(services))

    def cost(values: Values) -> float:
        results = [rejuvd(values, "backtest", str(path), "--forecast", "act") for path in files]
        with contextlib.redirect_stdout(io.StringIO()):
            scores = [fleet.score(services, result) for services, result in zip(fleets, results)]
        return sum(it["aging"]["rejuvd"] + HEALTHY_WEIGHT * it["healthy"]["rejuvd"] for it in scores) / len(scores)

    return cost


def descend(cost: Cost, values: Values, steps: Values, gain: float, passes: int) -> Values:
    least = cost(values)
    print(f"as they are: {least:.2f}", flush=True)
    for _ in range(passes):
        before = least
        for name, step in steps.items():
            for value in (round(values[name] + step, 6), round(values[name] - step, 6)):
                # Only logarithms may change their sign.
                if value <= 0 < values[name] and not name.startswith(("odds", "bar")):
                    continue
                found = cost({**values, name: value})
                print(f"{name} = {value}: {found:.2f}", flush=True)
                if found < least - gain:
                    values, least = {**values, name: value}, found
                    break
        if least == before:
            break
    print(f"fitted: {least:.2f}", json.dumps(values))
    return values


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["lifetimes", "readings"])
    parser.add_argument("--size", type=int, default=4, help="how much is simulated; time grows in proportion")
    parser.add_argument("--passes", type=int, default=3, help="the most passes over the constants")
    parser.add_argument("--gain", type=float, default=0.15, help="a smaller gain is taken for noise")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="fit only these constants")
    parser.add_argument("--write", action="store_true", help="put the result into the source")
    args = parser.parse_args()
    subprocess.run(["cargo", "build", "--profile", "fit", "--features", "fit"], cwd=ROOT, check=True)
    source = SOURCE.read_text()
    _, first, *others = source.split("\nfitted! {")
    found = CONSTANT.findall(first if args.part == "lifetimes" else "".join(others))
    found = [constant for constant in found if not args.only or constant[0] in args.only]
    values = {name: float(value) for name, value, _ in found}
    steps = {name: float(step) for name, _, step in found}
    with tempfile.TemporaryDirectory() as folder:
        make = cost_on_lifetimes if args.part == "lifetimes" else cost_on_readings
        values = descend(make(Path(folder), args.size), values, steps, args.gain, args.passes)
    if args.write:
        SOURCE.write_text(CONSTANT.sub(lambda it: f"{it[1]} = {values.get(it[1], it[2])}, step {it[3]};", source))


if __name__ == "__main__":
    main()
