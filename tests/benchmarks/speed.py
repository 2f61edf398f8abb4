"""Speed as ratios to R's rpact and etm and to lifelines, all on one core in one run.

python -m tests.benchmarks.speed

Without R and its packages rpact and etm, their columns stay empty.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
TRIALS = 50_000
ONE_CORE = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
ONE_CORE.pop("PYTHONDONTWRITEBYTECODE", None)  # a second run finds its bytecode, as when installed
REPEATS = 3


def output(*command, cwd=ROOT):
    arguments = [str(part) for part in command]
    return subprocess.run(
        arguments, cwd=cwd, env=ONE_CORE, check=True, capture_output=True, text=True
    ).stdout


def seconds(work, repeats=REPEATS, warm=True):
    """The median time, by default after one run that compiles."""
    if warm:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def time_simulation(name):
    """Seconds, and the patients that a trial has."""
    import msadapt as ms
    from tests.validation.event_cells import stated
    from tests.validation.published import DESIGNS

    work = partial(ms.simulate, DESIGNS.get(name) or stated(name), "benefit", jobs=1)
    patients = work(trials=2000).expected_patients
    return [seconds(lambda: work(trials=TRIALS), warm=False), patients]


def time_plan(name):
    import msadapt as ms
    from tests.validation.event_cells import stated

    return [seconds(lambda: ms.plan(stated(name)))]


def time_lifelines(size):
    """One cumulative incidence, with its variance."""
    from lifelines import AalenJohansenFitter

    first = draw(int(size)).to_frame().drop_duplicates("id")
    causes = 1 * (first["to"] == "progressed") + 2 * (first["to"] == "dead")
    return [seconds(lambda: AalenJohansenFitter().fit(first["exit"], causes, 1), warm=False)]


def time_checks(size):
    import msadapt as ms

    patients = draw(int(size))
    return [seconds(partial(check, patients), 1) for check in (ms.markov_check, ms.crosscheck)]


def draw(size):
    """Patients with hazards (.10, .04, .20), with censoring uniform on (0, 30)."""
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


def time_estimate(size, full):
    """Seconds, and the process's peak memory in MB."""
    import resource

    import msadapt as ms

    patients = draw(int(size))

    def work():
        fit = ms.aalen_johansen(patients)
        fit.probabilities()
        if full == "full":  # as etm: every covariance at every time
            return fit.covariance()
        return fit.variance(), fit.covariance(fit.times[-1])

    return [seconds(work, 7), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]


def time_robust(size):
    """Seconds for occupation and time in state at four times, and the peak memory in MB."""
    import resource

    import msadapt as ms

    patients = draw(int(size))
    took = seconds(lambda: ms.estimate(patients, [5, 10, 15, 20], robust=True), 5)
    return [took, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]


def robust(scratch):
    draw(10_000).to_frame().to_csv(scratch / "stays.csv", index=False)
    survfit = peer("Rscript", HERE / "peer_survfit.R", scratch / "stays.csv")
    row("Robust variances, 10,000 patients; survfit", ours(time_robust, 10_000)[0], survfit)
    for size in (10**5, 10**6):
        took, memory = ours(time_robust, size)
        row(f"The same, {size:,} patients, in {memory:.0f} MB", took)


def ours(function, *arguments):
    """Run one of the functions above in a fresh process."""
    command = sys.executable, "-m", __spec__.name, "--run", function.__name__, *arguments
    return [float(word) for word in output(*command).split()]


def peer(*command):
    try:
        return statistics.median(float(output(*command)) for _ in range(REPEATS))
    except (OSError, subprocess.CalledProcessError):
        return None


def row(work, own, theirs=None):
    ratio = f"{theirs / own:.1f} times" if theirs else ""
    print(f"| {work} | {own:.2g} s | {f'{theirs:.2g} s' if theirs else ''} | {ratio} |", flush=True)


def main(scratch):
    print("| Work | msadapt | Peer | Speed |\n|---|---|---|---|")
    rpact, each = peer("Rscript", HERE / "peer_rpact.R", TRIALS), {}
    for name in ("like_rpact", "delayed_entry", "increments", "three_doses"):
        took, patients = ours(time_simulation, name)
        each[name] = took / patients
        work = f"{TRIALS:,} trials, `{name}`"
        if name == "three_doses":
            row(f"{work}: {each[name] / each['like_rpact']:.1f} times `like_rpact` a patient", took)
        else:
            row(f"{work}; rpact", took, rpact)
    row("`plan` with a guard, `more_patients`", *ours(time_plan, "more_patients"))

    draw(10_000).to_frame().to_csv(scratch / "stays.csv", index=False)
    etm = peer("Rscript", HERE / "peer_etm.R", scratch / "stays.csv")
    row("Aalen–Johansen, 10,000 patients; etm", ours(time_estimate, 10_000, "full")[0], etm)
    (small, _), (large, memory) = (ours(time_estimate, size, "") for size in (10**5, 10**6))
    row("The same, 100,000 patients; lifelines", small, *ours(time_lifelines, 10**5))
    row(f"The same, 1,000,000 patients, in {memory:.0f} MB", large)
    robust(scratch)
    for name, took in zip(("markov_check", "crosscheck"), ours(time_checks, 10_000), strict=True):
        row(f"`{name}`, 10,000 patients", took)

    command = partial(output, Path(sys.executable).with_name("msadapt"), cwd=scratch)
    row("`msadapt --help`", seconds(lambda: command("--help")))
    ONE_CORE["NUMBA_CACHE_DIR"] = str(scratch / "kernels")
    row(
        "The first `msadapt demo`, with nothing compiled",
        seconds(lambda: command("demo"), 1, False),
    )
    row("A later one", seconds(lambda: command("demo"), warm=False))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        print(*globals()[sys.argv[2]](*sys.argv[3:]))
    else:
        with tempfile.TemporaryDirectory() as name:
            main(Path(name))
