"""Three variables whose shapes are those of a surface's links. It only offers a reading, and never chooses one."""

import shlex
from collections.abc import Iterator, Sequence
from itertools import permutations, product
from typing import NamedTuple

from rsma_env._checks import MAX_ANTENNAS, MAX_USERS
from rsma_env._files.axes import CHANNELS, INCIDENT, REFLECTED, Matrix, own_names
from rsma_env._files.hints import Likeness, SavedSize, likeness, words_of
from rsma_env._files.variables import Variable
from rsma_env._files.wording import counted, summary

_MOST_VARIABLES = 10
_MATRICES = (CHANNELS, INCIDENT, REFLECTED)
_TITLES = ("direct", "incident", "reflected")
# Words that papers' code has in the names of each link.
_WORDS = (
    {"d", "hd", "dir", "direct", "bu", "hbu"},
    {"g", "inc", "incident", "br", "bi", "hbr", "hbi", "ht"},
    {"r", "hr", "ref", "refl", "reflected", "ru", "iu", "hru", "hiu"},
)


class _Link(NamedTuple):
    variable: Variable
    axes: tuple[str, ...]

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.axes, self.variable.shape, strict=True))

    @property
    def matrix(self) -> tuple[str, ...]:
        return tuple(name for name in self.axes if name != "sample")


Trio = tuple[_Link, ...]  # direct, incident, reflected


def _readings(variable: Variable, matrix: Matrix, is_sample_last: bool) -> Iterator[_Link]:
    stated = [name if name in matrix else "sample" for name in own_names(variable)]
    for axes in tuple(matrix), matrix[::-1]:
        if len(variable.shape) == 3:
            axes = (*axes, "sample") if is_sample_last else ("sample", *axes)
        if not set(matrix) <= set(stated) or list(axes) == stated:
            yield _Link(variable, axes)


def _sizes(trio: Trio) -> dict[str, int] | None:
    """None unless the links agree. Only the incident one may be the same for all samples."""
    direct, _, reflected = trio
    if len(direct.axes) != len(reflected.axes) or len(trio[1].axes) > len(direct.axes):
        return None
    sizes: dict[str, int] = {}
    for link in trio:
        for name, size in link.sizes.items():
            if sizes.setdefault(name, size) != size:
                return None
    return {"sample": 1} | sizes


def _named_links(trio: Trio) -> int:
    return sum(bool(words & set(words_of(link.variable.name))) for link, words in zip(trio, _WORDS, strict=True))


def _is_plausible(trio: Trio) -> bool:
    """Any three arrays of one shape would fit, so it takes more elements than users and antennas, or the names."""
    sizes = _sizes(trio)
    if sizes is None or sizes["user"] > MAX_USERS or max(sizes["antenna"], sizes["element"]) > MAX_ANTENNAS:
        return False
    if likeness(trio[0].variable) == Likeness.SOMETHING_ELSE:
        return False
    return sizes["element"] > max(sizes["user"], sizes["antenna"]) or _named_links(trio) == len(trio)


def _trios(variables: Sequence[Variable]) -> Iterator[Trio]:
    for chosen, is_sample_last in product(permutations(variables, 3), (True, False)):
        each = [_readings(one, matrix, is_sample_last) for one, matrix in zip(chosen, _MATRICES, strict=True)]
        yield from filter(_is_plausible, product(*each))


def _rank(trio: Trio, saved: Sequence[SavedSize]) -> tuple[int, ...]:
    """By the saved sizes and the names; then the field's order of axes, or all three in reverse."""
    sizes = _sizes(trio) or {}
    agreeing = sum(sizes.get(one.role) == one.size for one in saved if not one.is_vague)
    turned = sum(link.matrix != matrix for link, matrix in zip(trio, _MATRICES, strict=True))
    return -agreeing, -_named_links(trio), turned % len(trio), turned


def _command(path: str, trio: Trio) -> str:
    direct, *hops = trio
    words = ["rsma", "solve", path, "--variable", direct.variable.name, "--axes", ",".join(direct.axes)]
    for title, hop in zip(_TITLES[1:], hops, strict=True):
        words += [f"--{title}", path, f"variable={hop.variable.name}", f"axes={','.join(hop.axes)}"]
    return shlex.join([*words, "--snr-db", "10"])


def _doubts(first: Trio, others: Sequence[Trio]) -> list[str]:
    """What the other readings that fit have differently."""
    doubts = []
    names = [link.variable.name for link in first]
    for other in others:
        other_names = [link.variable.name for link in other]
        if set(other_names) != set(names):
            doubts.append("which variables are the links")
        elif other_names != names:
            moved = [repr(name) for name, new in zip(names, other_names, strict=True) if name != new]
            doubts.append(f"which of {' and '.join(moved)} is which link")
        else:
            turned = [link for link, new in zip(first, other, strict=True) if link.axes != new.axes]
            doubts += [f"the order of the axes of {link.variable.name!r}" for link in turned]
    return list(dict.fromkeys(doubts))


def about_surface(path: str, listed: Sequence[Variable], saved: Sequence[SavedSize]) -> list[str]:
    """Lines for `rsma inspect`, or none if no three variables fit."""
    candidates = [one for one in listed if one.dtype.kind == "c" and len(one.shape) in (2, 3) and not one.flaw]
    real = [one for one in listed if one.dtype.kind == "f" and len(one.shape) in (2, 3) and not one.flaw]
    candidates += [one for one in real if _WORDS[0] & set(words_of(one.name))]  # a blocked link, saved as zeros
    sound = [one for one in candidates if min(one.shape) > 0]
    ranked = sorted(_trios(sound[:_MOST_VARIABLES]), key=lambda trio: _rank(trio, saved))
    if not ranked:
        return []

    first, *others = ranked
    sizes = _sizes(first) or {}
    roles = ", ".join(f"{title} {link.variable}" for title, link in zip(_TITLES, first, strict=True))
    gives = summary(sizes["sample"], sizes["user"], sizes["antenna"])
    lines = [
        f"These could be the links of a surface: {roles}.",
        f"  {_command(path, first)}",
        f"That gives {gives}, {counted(sizes['element'], 'element')}. rsma eval and rsma train take the same words "
        "after --channel, with the surface's --env.",
    ]
    doubts = _doubts(first, others)
    if doubts:
        lines.append(f"The shapes cannot decide {', nor '.join(doubts)}. Check the code that wrote the file.")
    lines.append(
        "No shape shows a conjugate. If a link is used conjugated, add --conjugate for the direct one, or "
        "conjugate=true for a hop."
    )
    return lines
