"""Small pieces of Markdown, read and written."""

import re

LINK = re.compile(r"(?<=\]\()(?!https?:)(?P<path>[^)#\s]+)(?P<anchor>#[^)]*)?(?=\))")  # the target of a relative link


def sections(page: str) -> dict[str, str]:
    """The text under each second-level heading."""
    _, *parts = re.split(r"^## (.*)\n", page, flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def fenced(text: str, language: str) -> str:
    """A block whose fence is longer than any inside it."""
    longest = max(map(len, re.findall(r"`+", text)), default=0)
    fence = "`" * max(3, longest + 1)
    return f"\n{fence}{language}\n{text.rstrip()}\n{fence}\n"


def sidebar_group(entries: list[str], caption: str | None = None) -> str:
    """Sphinx's directive for pages in the navigation. An entry is a page, or `Title <page>`."""
    options = [":hidden:"]
    if caption:
        options.append(f":caption: {caption}")
    return fenced("\n".join([*options, "", *entries]), "{toctree}")
