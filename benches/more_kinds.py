#!/usr/bin/env python3
"""A second fleet, of kinds that `fleet.py` does not have. It is made and scored in the same way."""
from math import inf

import fleet
import numpy as np
from fleet import DAY, EVERY, HOUR, Curve, Kind, Run, Service, T


def reaches(use: Curve, level: float) -> float:
    over = np.flatnonzero(use >= level)
    return float(T[over[0]]) - EVERY / 2 if over.size else inf


def healthy(s: Service, use: Curve) -> Run:
    return Run(np.minimum(use, 0.98), chance=s.after(25 * DAY), deploy=s.deploy())


def quickening_leak(s: Service, _run: int, _version: int) -> Run:
    load = s.load()
    return Run(s.level(load) + s.leaked(load) ** 3 / (1 - s.base) ** 2, deploy=s.deploy())


def big_steps(s: Service, _run: int, _version: int) -> Run:
    steps = (s.rng.random(T.size) < 5 * EVERY / s.life) * s.rng.lognormal(0, 0.25, T.size) * (1 - s.base) / 5
    return Run(s.level(s.load()) + np.cumsum(steps), deploy=s.deploy())


def leak_and_spikes(s: Service, run: int, version: int) -> Run:
    spikes = (s.rng.random(T.size) < 0.05) * s.rng.exponential(0.05, T.size)
    return Run(fleet.leak(s, run, version).use + spikes, deploy=s.deploy())


def lower_ceiling(s: Service, run: int, version: int) -> Run:
    """As with a heap that is smaller than its container."""
    use = fleet.leak(s, run, version).use
    return Run(use, wears_out=reaches(use, (0.6 + s.base / 2) * s.rng.lognormal(0, 0.03)), deploy=s.deploy())


def leak_and_wear(s: Service, run: int, version: int) -> Run:
    return Run(fleet.leak(s, run, version).use, wears_out=1.2 * s.life * s.rng.weibull(5), deploy=s.deploy())


def wear_and_a_climb(s: Service, _run: int, _version: int) -> Run:
    load = s.load()
    return Run(s.level(load) + s.leaked(load) / 4, wears_out=s.life * s.rng.lognormal(0, 0.2), deploy=s.deploy())


def sharp_wear(s: Service, _run: int, _version: int) -> Run:
    return Run(s.level(s.load()), wears_out=s.life * s.rng.lognormal(0, 0.05), deploy=s.deploy())


def mild_wear(s: Service, _run: int, _version: int) -> Run:
    return Run(s.level(s.load()), wears_out=s.life * s.rng.weibull(2.5), deploy=s.deploy())


def sawtooth(s: Service, _run: int, _version: int) -> Run:
    return healthy(s, s.base + (0.93 - s.base) * (np.cumsum(s.load()) * s.swing * 3 % 1))


def nightly_job(s: Service, _run: int, _version: int) -> Run:
    clock = T + s.rng.uniform(0, DAY)
    size = s.rng.uniform(0.25, 0.5, 40)[(clock // DAY).astype(int)]
    return healthy(s, s.level(s.load()) + size * np.minimum(clock % DAY / HOUR, 1) * (clock % DAY < 3 * HOUR))


def one_step(s: Service, _run: int, _version: int) -> Run:
    return healthy(s, s.level(s.load()) + (0.75 - s.base) * (T > s.after(s.life)))


def follows_load(s: Service, _run: int, _version: int) -> Run:
    load = s.load()
    return healthy(s, s.level(load) + 0.13 * load)


def slowing_growth(s: Service, _run: int, _version: int) -> Run:
    return healthy(s, s.level(s.load()) + 0.06 * np.log1p(T / HOUR))


def full_cache(s: Service, _run: int, _version: int) -> Run:
    load = s.load()
    return healthy(s, np.minimum(s.base + s.leaked(load), 0.93) + s.rng.normal(0, 0.002, T.size))


def outage_at_first(s: Service, run: int, _version: int) -> Run:
    chance = s.rng.uniform(6, 90) * 60 if run < 4 else s.after(60 * DAY)
    return Run(s.level(s.load()), chance=chance, deploy=s.deploy() if run > 3 else inf)


def frequent_crashes(s: Service, _run: int, _version: int) -> Run:
    return Run(s.level(s.load()), chance=s.after(2 * s.life), deploy=s.deploy())


KINDS = [
    Kind("heap leak with a limit", fleet.collected_leak, True),
    Kind("quickening leak", quickening_leak, True),
    Kind("big steps", big_steps, True),
    Kind("leak and spikes", leak_and_spikes, True),
    Kind("lower ceiling", lower_ceiling, True),
    Kind("leak and wear", leak_and_wear, True),
    Kind("late leak, no limit", fleet.late_leak, True, limit_known=False),
    Kind("leak and chance, no limit", fleet.leak_and_chance, True, limit_known=False),
    Kind("comes and goes, no limit", fleet.leak_comes_and_goes, True, limit_known=False),
    Kind("wear and a climb", wear_and_a_climb, True, limit_known=False),
    Kind("sharp wear", sharp_wear, True),
    Kind("mild wear", mild_wear, True),
    Kind("sawtooth", sawtooth, False),
    Kind("nightly job", nightly_job, False),
    Kind("one step", one_step, False),
    Kind("follows load", follows_load, False, limit_known=False),
    Kind("slowing growth", slowing_growth, False, limit_known=False),
    Kind("full cache", full_cache, False),
    Kind("cache, no limit", fleet.filling_cache, False, limit_known=False),
    Kind("outage at first", outage_at_first, False),
    Kind("frequent crashes", frequent_crashes, False),
]

if __name__ == "__main__":
    fleet.KINDS = KINDS
    fleet.main()
