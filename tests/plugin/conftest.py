import sys
from importlib import invalidate_caches

import pytest

import msadapt as ms
from msadapt.plugin import registry


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {"hypotheses": [], "rules": []})


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Install a distribution of one module with one entry point, until the test ends."""
    modules = []

    def install(module, name, source, kind="hypotheses", attribute=""):
        (tmp_path / f"{module}.py").write_text(source, encoding="utf-8")
        folder = tmp_path / f"{module}-1.2.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.2\n")
        (folder / "entry_points.txt").write_text(
            f"[msadapt.{kind}]\n{name} = {module}{attribute}\n"
        )
        modules.append(module)
        invalidate_caches()
        registry._installed.cache_clear()

    monkeypatch.syspath_prepend(tmp_path)
    yield install
    registry._installed.cache_clear()
    for module in modules:
        sys.modules.pop(module, None)


@pytest.fixture
def analyse(colon_file):
    """Run the colon trial with a hypothesis, and perhaps a rule."""

    def analyse(name, rule=None):
        plan = {"accrual_end": 1240, "final_at": 3100, "horizon": 1825}
        design = ms.Design(
            time_unit="days",
            hypothesis={"name": name},
            arms={"experimental": "Lev+5FU", "control": "Obs"},
            test={"method": "delayed_entry"},
            interim={"at": 800, "horizon": 365},
            rule=rule or {"name": "fixed", "plan": plan},
        )
        return ms.analyze(design, design.read(colon_file))

    return analyse
