"""Prints text to the terminal. Markup is off, so that users' text stays text."""

from rich.console import Console

console = Console(markup=False, highlight=False, emoji=False)
errors = Console(markup=False, highlight=False, emoji=False, stderr=True)
_PLAIN = str.maketrans({"–": "-", "≥": ">=", "≤": "<=", "…": "..."})


def printable(text: str) -> str:
    """Control characters, and letters that the terminal's encoding lacks, are spelt as escapes."""
    text = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    try:
        text.encode(console.encoding)
    except UnicodeEncodeError:
        return (
            text.translate(_PLAIN)
            .encode(console.encoding, "backslashreplace")
            .decode(console.encoding)
        )
    return text


def say(text: str) -> None:
    console.print(printable(text), soft_wrap=True)


def warn(text: str) -> None:
    errors.print(printable(f"Warning: {text}"), soft_wrap=True)
