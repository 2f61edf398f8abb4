"""Time and peak memory of `read`, at 100,000 and 1,000,000 rows.

Run `python tests/benchmarks/reading.py`. Each file is read in a process of its own, on Linux.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from msadapt.data.read import read
from msadapt.data.write import write_table

SIZES = (100_000, 1_000_000)


def wide_form(rows):
    rng = np.random.default_rng(1)
    progression, survival, censoring = np.ceil(rng.exponential([[400], [500], [900]], (3, rows)))
    death = progression + survival * (rng.random(rows) < 0.8)
    return pd.DataFrame(
        {
            "id": [f"S-{number:07d}" for number in rng.permutation(rows)],
            "arm": rng.choice(["control", "experimental"], rows),
            "enrolled": rng.integers(0, 1000, rows),
            "pfs_time": np.minimum(progression, censoring),
            "pfs_event": (progression <= censoring).astype(int),
            "os_time": np.minimum(death, censoring),
            "os_event": (death <= censoring).astype(int),
        }
    )


def long_form(rows):
    return read(wide_form(rows)).to_frame().head(rows).sample(frac=1, random_state=1)


def adtte_form(rows):
    wide = wide_form(rows // 2)
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(wide.enrolled, unit="D")
    return pd.concat(
        pd.DataFrame(
            {
                "USUBJID": wide.id,
                "TRT01P": wide.arm,
                "PARAMCD": name.upper(),
                "AVAL": wide[f"{name}_time"],
                "CNSR": 1 - wide[f"{name}_event"],
                "STARTDT": start,
                "ADT": start + pd.to_timedelta(wide[f"{name}_time"] - 1, unit="D"),
            }
        )
        for name in ("pfs", "os")
    )


def measure(path):
    read(wide_form(10))  # imports are not part of the time
    began = time.process_time()
    read(path)
    seconds = time.process_time() - began
    kilobytes = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    print(f"{seconds:.1f} s, {kilobytes / 1024:.0f} MB", end="")


def main():
    cases = [(form, "csv") for form in (wide_form, long_form, adtte_form)]
    print("| File |", " | ".join(f"{rows:,} rows" for rows in SIZES), "|")
    with tempfile.TemporaryDirectory() as folder:
        for form, suffix in [*cases, (wide_form, "parquet"), (wide_form, "xlsx")]:
            figures = []
            for rows in SIZES:
                path = Path(folder, f"patients.{suffix}")
                write_table(form(rows), path)
                figures.append(subprocess.check_output([sys.executable, __file__, path], text=True))
            name = form.__name__.removesuffix("_form")
            print(f"| {name}, {suffix} |", " | ".join(figures), "|", flush=True)


if __name__ == "__main__":
    measure(sys.argv[1]) if len(sys.argv) > 1 else main()
