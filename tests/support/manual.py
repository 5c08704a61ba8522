"""The commands and files that a page of the manual shows."""

import re
import shlex

from tests.support.processes import ROOT


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def commands(page):
    """The arguments of each of its `isofront` commands."""
    lines = (shlex.split(line) for block in blocks(page, "sh") for line in block.splitlines())
    return [words[1:] for words in lines if words[0] == "isofront"]
