"""Running the study's cells, and writing their figures."""

import zlib
from functools import partial

from joblib import Parallel, delayed

import msadapt as ms

MANY, FEWER = 100_000, 20_000
misses = []


def job(name, design, scenario, trials=MANY, **options):
    seed = zlib.crc32(name.encode())
    return design and partial(
        ms.simulate, design, scenario, trials=trials, seed=seed, jobs=1, **options
    )


def run(jobs):
    """Each job's result, by the job's key. A job that is None stays None."""
    keys = [key for key, work in jobs.items() if work]
    done = Parallel(-1, batch_size=1)(delayed(jobs[key])() for key in keys)
    return dict.fromkeys(jobs) | dict(zip(keys, done, strict=True))


def percent(rate, digits=2):
    return f"{100 * rate:.{digits}f}"


def level(result, name, limit, targeted=True, rate=None):
    """A level in per cent; in bold above the limit."""
    if result is None:
        return "–"
    rate = result.reject if rate is None else rate
    if rate > limit and targeted:
        misses.append(f"{name}: {percent(rate)}%")
    return f"**{percent(rate)}**" if rate > limit else percent(rate)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
