"""Puts lists into the words of a warning, so that twenty lesions take one sentence."""

from collections import defaultdict
from collections.abc import Iterable, Sequence


def in_words(items: Iterable[str]) -> str:
    """Join items as "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def lesions_in_words(lesions: Iterable[tuple[str, object]]) -> str:
    """Join pairs of a target's name and a lesion's number, as "lesions 1 and 4 of 'Mets'"."""
    numbers = defaultdict(list)
    for target, number in lesions:
        numbers[target].append(str(number))
    return in_words(
        f"{'lesions' if len(own) > 1 else 'lesion'} {in_words(own)} of {target!r}"
        for target, own in numbers.items()
    )


def merged(warnings: Iterable[str], names: Sequence[str]) -> list[str]:
    """Merge the warnings that say the same of several named structures."""
    subjects: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        subject = next((repr(name) for name in names if warning.startswith(f"{name!r} ")), "")
        subjects.setdefault(warning.removeprefix(subject), []).append(subject)
    return [
        f"Each of {in_words(own)}{predicate}" if len(own) > 1 else f"{own[0]}{predicate}"
        for predicate, own in subjects.items()
    ]
