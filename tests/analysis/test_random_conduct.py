"""Whatever a committee does, some command finishes the trial, and the results agree."""

from collections import Counter

from tests.validation.random_conduct import conduct


def test_random_trials_under_random_conduct():
    seen = sum(map(conduct, range(48)), Counter())
    for each in ("extra looks", "skipped or replaced", "over-recruited", "corrected data"):
        assert seen[each] >= 2, each
    assert min(seen["reject"], seen["retain"], seen["finals refused"]) >= 5
