"""The fenced code blocks of the README and the manual."""

import re
from dataclasses import dataclass

from tests.support import ROOT

PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]


@dataclass(frozen=True)
class Block:
    page: str
    heading: str
    line: int
    language: str
    text: str

    def run(self, namespace):
        """Execute it so that a traceback points into the page."""
        exec(compile("\n" * self.line + self.text, ROOT / self.page, "exec"), namespace)
        return namespace


def blocks(page):
    text, heading, found = (ROOT / page).read_text(), "", []
    for match in re.finditer(r"(?ms)^#+ ([^\n]*)|^```(\w*)\n(.*?)^```$", text):
        if match[1] is not None:
            heading = match[1]
        else:
            line = text.count("\n", 0, match.start()) + 1
            found.append(Block(page, heading, line, match[2], match[3]))
    return found
