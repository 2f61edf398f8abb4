"""Speed as ratios to R's rpact and etm and to lifelines, all on one core in one run.

python -m tests.benchmarks.speed [PEERS]

PEERS is the folder of scripts that time the peers. Without it, or without R and its packages,
only our own times are printed.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
ONE_CORE = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
ONE_CORE.pop("PYTHONDONTWRITEBYTECODE", None)  # a second run finds its bytecode, as when installed
REPEATS = 3


def output(*command, cwd=ROOT):
    arguments = [str(part) for part in command]
    return subprocess.run(
        arguments, cwd=cwd, env=ONE_CORE, check=True, capture_output=True, text=True
    ).stdout


def seconds(work, repeats=REPEATS):
    """The median time, after one run that compiles."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def time_simulation(name):
    import msadapt as ms
    from tests.validation.published import DESIGNS

    return [seconds(lambda: ms.simulate(DESIGNS[name], "benefit", trials=10_000, jobs=1))]


def draw(size):
    """The peers' data: hazards (.10, .04, .20), with censoring uniform on (0, 30)."""
    import numpy as np

    import msadapt as ms

    rng, ids = np.random.default_rng(1), np.arange(size)
    first, end = rng.exponential(1 / 0.14, size), rng.uniform(0, 30, size)
    ill, death = rng.random(size) < 0.10 / 0.14, first + rng.exponential(5, size)
    later = ill & (first < end)
    columns = [
        (ids, ids[later]),
        (np.zeros(size, int), np.ones(later.sum(), int)),
        (np.where(first < end, 1 - ill, -1), np.where(death < end, 2, -1)[later]),
        (np.zeros(size), first[later]),
        (np.minimum(first, end), np.minimum(death, end)[later]),
    ]
    order = np.argsort(np.concatenate(columns[0]), kind="stable")
    rows = (np.concatenate(pair)[order] for pair in columns)
    return ms.Patients(ms.Model(), ids.astype(str).astype(object), *rows)


def time_estimate(source, full):
    """Seconds, and the process's peak memory in MB."""
    import resource

    import msadapt as ms

    patients = draw(int(source)) if source.isdigit() else ms.read(source)

    def work():
        fit = ms.aalen_johansen(patients)
        fit.probabilities()
        if full == "full":  # as etm: every covariance at every time
            return fit.covariance()
        return fit.variance(), fit.covariance(fit.times[-1])

    return [seconds(work, 7), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]


def ours(function, *arguments):
    """Run one of the functions above in a fresh process."""
    command = sys.executable, "-m", __spec__.name, "--run", function.__name__, *arguments
    return [float(word) for word in output(*command).split()]


def peer(*command):
    try:
        return statistics.median(float(output(*command)) for _ in range(REPEATS))
    except (OSError, subprocess.CalledProcessError):
        return None


def row(work, own, theirs=None, target=""):
    ratio = f"{theirs / own:.1f} times" if theirs else "–"
    print(f"| {work} | {own:.3g} s | {f'{theirs:.3g} s' if theirs else '–'} | {ratio} | {target} |")


def main(peers, scratch):
    print("| Work | msadapt | Peer | Speed | Target |\n|---|---|---|---|---|")
    rpact = peer("Rscript", peers / "time_rpact.R", 10_000)
    for name, target in (("delayed_entry", "1.5; aim 5"), ("increments", "0.13")):
        row(f"10,000 trials, {name}; rpact", ours(time_simulation, name)[0], rpact, target)

    sources = {size: str(size) for size in (10_000, 100_000)}
    if shutil.which("Rscript") and peers.is_dir():
        for size in sources:
            sources[size] = scratch / f"{size}.csv"
            output("Rscript", peers / "simulate.R", size, sources[size])
    etm = peer("Rscript", peers / "time_etm.R", sources[10_000])
    row("10,000 patients; etm", ours(time_estimate, sources[10_000], "full")[0], etm, 100)
    lifelines = peer(sys.executable, peers / "time_lifelines.py", sources[100_000])
    row("100,000 patients; lifelines", ours(time_estimate, sources[100_000], "")[0], lifelines, 50)
    (small, _), (large, memory) = (ours(time_estimate, size, "") for size in (10**5, 10**6))
    scaling = f"{large / small:.1f} times the time of 100,000; peak {memory:.0f} MB"
    row(f"1,000,000 patients: {scaling}", large, target="15; 1 GB")

    command = Path(sys.executable).with_name("msadapt")
    row("`msadapt --help`", seconds(lambda: output(command, "--help")), target="0.5 s")
    row(
        "A second `msadapt demo`",
        seconds(lambda: output(command, "demo", cwd=scratch)),
        target="4 s",
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        print(*globals()[sys.argv[2]](*sys.argv[3:]))
    else:
        folder = Path(sys.argv[1]).resolve() if sys.argv[1:] else ROOT.parent / "shared" / "peers"
        with tempfile.TemporaryDirectory() as name:
            main(folder, Path(name))
