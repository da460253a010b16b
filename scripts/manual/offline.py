"""The check that a built site loads nothing but its own files. Links that a reader follows may lead anywhere."""

import re
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

_LOADING_ATTRIBUTES = ("src", "srcset", "data", "poster", "href", "xlink:href")
_IN_STYLE = re.compile(r"""(?:url\(\s*["']?|@import\s+["'])([^"')]+)""")
# A script's own files have relative addresses, so any address with a host counts, but for the names of XML's dialects.
_IN_SCRIPT = re.compile(r"""["'`]((?:https?:|wss?:)?//(?!www\.w3\.org/)[\w-]+\.[^"'`\s]+)""")


class _Page(HTMLParser):
    """Collects the addresses that a page or an SVG picture loads."""

    def __init__(self) -> None:
        super().__init__()
        self.addresses: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for name, value in attrs:
            if value and name == "style":
                self.addresses += _IN_STYLE.findall(value)
            elif value and name == "srcset":
                self.addresses += [choice.split()[0] for choice in value.split(",")]
            elif value and name in _LOADING_ATTRIBUTES and tag != "a":
                self.addresses.append(value)

    def handle_data(self, data: str) -> None:
        if self.cdata_elem == "style":
            self.addresses += _IN_STYLE.findall(data)
        elif self.cdata_elem == "script":
            self.addresses += _IN_SCRIPT.findall(data)


def _addresses(file: Path) -> list[str]:
    if file.suffix in (".html", ".svg"):
        page = _Page()
        page.feed(file.read_text(encoding="utf-8"))
        return page.addresses
    if file.suffix == ".css":
        return _IN_STYLE.findall(file.read_text(encoding="utf-8"))
    if file.suffix == ".js":
        return _IN_SCRIPT.findall(file.read_text(encoding="utf-8"))
    return []


def _is_own(address: str, file: Path, site: Path) -> bool:
    parts = urlsplit(address)
    if parts.scheme or parts.netloc:
        return parts.scheme == "data"
    target = (file.parent / unquote(parts.path)).resolve()
    return target.exists() and target.is_relative_to(site.resolve())


def outside_loads(site: Path) -> list[str]:
    """A line for each address that a file of the site loads, and that is not in the site."""
    faults = []
    for file in sorted(site.rglob("*")):
        for address in _addresses(file):
            if not _is_own(address, file, site):
                faults.append(f"{file.relative_to(site)} loads {address}")
    return faults
