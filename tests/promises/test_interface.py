"""A program written against a release keeps working."""

import re

import pytest

from tests.support.interface import STORED, _call_facts, facts

_NEEDS = re.compile(r"command .+ needs \(.*\)")


def broken(released, present):
    """The facts that no longer hold. A command may come to need less than it did, but no more."""
    needs = dict(fact.split(" needs ") for fact in present if _NEEDS.fullmatch(fact))

    def needs_no_more(fact):
        command, _, needed = fact.partition(" needs ")
        words = (set(re.findall(r"[\w-]+", each)) for each in (needs.get(command, "gone"), needed))
        return _NEEDS.fullmatch(fact) and set.issubset(*words)

    return sorted(fact for fact in released - present if not needs_no_more(fact))


@pytest.mark.slow
def test_every_fact_of_each_released_interface_still_holds():
    present = facts()
    for release in STORED.glob("interface-*.txt"):
        assert broken(set(release.read_text(encoding="utf-8").splitlines()), present) == []


def test_a_command_may_need_less_but_not_more():
    few, many = {"command x needs (DIR)"}, {"command x needs (DIR, --out)"}
    assert not broken(many, few)
    assert broken(few, many)
    assert broken(few, set())


def test_an_added_option_keeps_the_facts_and_any_other_change_loses_one():
    def keeps(changed):
        return set(_call_facts("f", lambda a, b=1: None)) <= set(_call_facts("f", changed))

    assert keeps(lambda a, b=1, c=2, *, d=3: None)
    assert not keeps(lambda a: None)
    assert not keeps(lambda a, c=1: None)
    assert not keeps(lambda a, c=2, b=1: None)
    assert not keeps(lambda a, b=2: None)
    assert not keeps(lambda a, b=1, *, c: None)
