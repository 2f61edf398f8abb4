"""Compare our estimates with lifelines' on the colon trial, and check the Markov assumption.

The data are from `colon` in R's survival package (LGPL, version 2 or later):
Laurie JA et al. (1989), J Clin Oncol 7:1447-1456; Moertel CG et al. (1990), N Engl J Med
322:352-358.
"""

from importlib.resources import files

import msadapt as ms

patients = ms.read(files("msadapt.demo") / "colon_trial.csv", time_unit="days")
check = ms.crosscheck(patients)
print(check)
print(ms.markov_check(patients))
if not check.ok:
    raise SystemExit(1)
