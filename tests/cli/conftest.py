import json
import shlex
import shutil

import pytest
from typer.testing import CliRunner

from msadapt.cli import app

FREE_DESIGN = """
time_unit = "days"
hypothesis = { name = "os_two_arm" }
arms = { control = "Obs", experimental = "Lev+5FU" }
test = { alpha1 = 0.001 }
interim = { at = 900, horizon = 365 }
rule = { name = "fixed", plan = { accrual_end = 1240, final_at = 3100, horizon = 1825 } }
accrual = { rate = 0.5 }
[scenarios.null]
control = { median_pfs = 1300, median_os = 1900, direct_deaths = 0.1 }
[scenarios.benefit]
control = { median_pfs = 1300, median_os = 1900, direct_deaths = 0.1 }
experimental = { median_pfs = 1900, median_os = 2700, direct_deaths = 0.1 }
"""


class Shell:
    """Runs a line of arguments in this process."""

    def __call__(self, line, status=0):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def json(self, line, status=0):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self(f"{line} --json", status).stdout, parse_constant=refuse)

    def error(self, line):
        result = self(line, 2)
        assert result.stdout == ""
        return result.stderr


@pytest.fixture
def msadapt(tmp_path, monkeypatch, colon_file):
    """The command, in a folder with data.csv, paper.toml (increments) and free.toml."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(colon_file, "data.csv")
    shutil.copy(colon_file.parents[2] / "examples" / "colon_increments.toml", "paper.toml")
    (tmp_path / "free.toml").write_text(FREE_DESIGN)
    return Shell()
