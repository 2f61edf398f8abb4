import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "plugins.md"


def test_the_tutorials_hypothesis_is_whole_in_under_40_lines():
    source = re.search(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]
    assert len(source.splitlines()) < 40
    names = {}
    exec(source, names)
    names["ms"].testing.check_hypothesis(names["DiscountedSurvival"])
