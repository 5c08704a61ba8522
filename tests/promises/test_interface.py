"""A program written against a release keeps working."""

import pytest

from tests.support.interface import STORED, _call_facts, facts


@pytest.mark.slow
def test_every_fact_of_each_released_interface_still_holds():
    present = facts()
    for release in STORED.glob("interface-*.txt"):
        assert sorted(set(release.read_text(encoding="utf-8").splitlines()) - present) == []


def test_an_added_option_keeps_the_facts_and_any_other_change_loses_one():
    def keeps(changed):
        return set(_call_facts("f", lambda a, b=1: None)) <= set(_call_facts("f", changed))

    assert keeps(lambda a, b=1, c=2, *, d=3: None)
    assert not keeps(lambda a: None)
    assert not keeps(lambda a, c=1: None)
    assert not keeps(lambda a, c=2, b=1: None)
    assert not keeps(lambda a, b=2: None)
    assert not keeps(lambda a, b=1, *, c: None)
