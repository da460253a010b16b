"""What a file's names and saved sizes suggest. They only order the readings on offer, and never choose one."""

import math
import re
from collections.abc import Iterator, Sequence
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from rsma_env._checks import InputError
from rsma_env._files.stacks import is_cell
from rsma_env._files.variables import Variable

_MOST_SIZES_READ = 24

_CHANNEL_WORDS = {"h", "hh", "hs", "hd", "hr", "hi", "ch", "chan", "channel", "channels", "csi", "cfr"}
_FILLER_WORDS = {
    "all", "total", "set", "data", "dataset", "train", "test", "mat", "matrix", "freq", "true", "bs", "user", "users",
    "complex", "re", "im", "real", "imag",
}  # fmt: skip
_OTHER_WORDS = {
    "w", "p", "f", "v", "beam", "beams", "beamformer", "beamformers", "precoder", "precoders", "precoding", "codebook",
    "weight", "weights", "rate", "rates", "sumrate", "sinr", "snr", "power", "noise", "label", "labels", "pilot",
    "pilots", "pos", "position", "positions", "loc", "location", "locations", "abs", "mag", "phase", "angle", "tau",
}  # fmt: skip

_COUNTING_WORDS = {"n", "nb", "no", "num", "number", "count", "of", "total"}
# What is counted, by the words that remain of a name such as num_tx_ant or bsAntennaNum.
_ROLES = {
    "antenna": re.compile(r"n?(bs|tx|transmit)?ant(s|ennas?)?(bs|tx)?|n?tx|[nm]t"),
    "user": re.compile(r"n?(users?|ues?)|nu"),
    "sample": re.compile(r"n?(samples?|channels?|reali[sz]ations?|trials?|drops?|snapshots?|packets?)|mc"),
    "subcarrier": re.compile(r"n?(subcarriers?|carriers?|sc|fft)"),
}
# Only capitals, since k, m and n are as often a loop's index. M and N also count a surface's elements.
_LETTERS = {"K": "user", "M": "antenna", "N": "antenna"}
_SIZE_IN_A_NAME = re.compile(
    r"(?<![A-Za-z])(?P<letters>K|M|N|N[tu]|Ntx)[_=]?(?P<after>\d{1,6})(?!\d)"
    r"|(?<![A-Za-z\d.])(?P<before>\d{1,6})[_-]?(?P<word>(?i:users?|ues?|antennas?|ant))(?![a-z])"
)
_WIFI_SUBCARRIERS = (30, 52, 56, 114, 234, 242)  # as the common tools for measuring Wi-Fi report them


class Likeness(IntEnum):
    """How much a variable's name sounds like channels, the most first."""

    CHANNELS = 0  # H, channel, H_all
    RELATED = 1  # H_est, time_csi
    UNKNOWN = 2
    SOMETHING_ELSE = 3  # W, precoders, csi_abs


class SavedSize(NamedTuple):
    name: str
    role: str  # "antenna", "user", "sample" or "subcarrier"
    size: int

    @property
    def is_vague(self) -> bool:
        return self.name in ("M", "N")

    def __str__(self) -> str:
        return f"{self.name} = {self.size}"


def words_of(name: str) -> list[str]:
    """["num", "tx", "ant"] for numTx_ant2."""
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _last_field(name: str) -> str:
    return re.split(r"[./]", name)[-1]


def likeness(variable: Variable) -> Likeness:
    own_words = set(words_of(_last_field(variable.name)))
    words = set(words_of(variable.name))
    if own_words & _OTHER_WORDS:
        return Likeness.SOMETHING_ELSE
    if not words & _CHANNEL_WORDS:
        return Likeness.UNKNOWN
    if words <= _CHANNEL_WORDS | _FILLER_WORDS:
        return Likeness.CHANNELS
    return Likeness.RELATED


def _role_of(name: str) -> str | None:
    """What a size or an axis of this name counts."""
    if name in _LETTERS:
        return _LETTERS[name]
    counted = "".join(word for word in words_of(name) if word not in _COUNTING_WORDS)
    whole = "".join(words_of(name))  # N_t is Nt
    return next((role for role, names in _ROLES.items() if names.fullmatch(counted) or names.fullmatch(whole)), None)


def _whole_number(variable: Variable) -> int | None:
    try:
        value = variable.read().item()
    except InputError:  # the listing is of use without it
        return None
    return int(value) if math.isfinite(value) and value >= 1 and value == int(value) else None


def _sizes_in_name(name: str) -> Iterator[SavedSize]:
    """As in channels_K4_Nt16 or H_8users."""
    for match in _SIZE_IN_A_NAME.finditer(name):
        label = match["letters"] or match["word"]
        role = _role_of(label)
        if role:
            yield SavedSize(label, role, int(match["after"] or match["before"]))


def saved_sizes(path: Path, variables: Sequence[Variable]) -> list[SavedSize]:
    """Single numbers such as Nt and K, and those in the file's name."""
    numbers = [one for one in variables if math.prod(one.shape) == 1 and one.dtype.kind in "fiu"]
    roles = [(one, _role_of(_last_field(one.name))) for one in numbers if not is_cell(one.name)]
    named = [(variable, role) for variable, role in roles if role]

    sizes = list(_sizes_in_name(path.stem))
    for variable, role in named[:_MOST_SIZES_READ]:
        size = _whole_number(variable)
        if size:
            sizes.append(SavedSize(_last_field(variable.name), role, size))
    return list(dict.fromkeys(sizes))


def sizes_for(variable: Variable, saved: Sequence[SavedSize]) -> list[SavedSize]:
    """The file's sizes, and those in the variable's own name."""
    return list(dict.fromkeys([*saved, *_sizes_in_name(variable.name)]))


def roles_of_axes(variable: Variable) -> dict[int, str]:
    """What some stored axes seem to count, by their place."""
    roles: dict[int, str | None] = {place: _role_of(name) for place, name in enumerate(variable.dimensions)}
    stacked_cells = re.search(r"(\w+)[{(]:", variable.name)
    if variable.is_stack and stacked_cells and _role_of(stacked_cells[1]) == "user":  # as in user{:}.channel
        roles[len(variable.shape) - 1] = "user"
    if "csi" in words_of(variable.name):
        for place, length in enumerate(variable.shape):
            if length in _WIFI_SUBCARRIERS:
                roles[place] = roles.get(place) or "subcarrier"
                break
    return {place: role for place, role in roles.items() if role}
