"""From the words of the command line to keywords."""

import re
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rsma_env._checks import InputError
from rsma_eval._cli.options import EnvOptions, FileOptions, Words

if TYPE_CHECKING:
    from rsma_env import ChannelSet

_MOST_SEEDS = 1000
_READING_OPTIONS = ("variable", "axes", "users", "max_gib")
_BARE_DECIMAL = re.compile(r"[+-]?(\.\d+|\d+\.)")  # .5 or 5., which TOML refuses
_RANGE = re.compile(r"[-+.\de]+:[-+.\de]+")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[{]*[\]}])")


def _value(text: str) -> Any:
    """As in TOML, or else a range, True, False or plain text."""
    if _BARE_DECIMAL.fullmatch(text):
        return float(text)
    try:
        return tomllib.loads(f"x = {text}")["x"]
    except tomllib.TOMLDecodeError:
        pass
    if _RANGE.fullmatch(text):
        return numbers(text, (text,))
    return {"True": True, "False": False}.get(text, text)


def assignments(flag: str, words: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE words, with values as in TOML. A dot in a key makes a table."""
    table: dict[str, Any] = {}
    for word in words:
        key, equals, text = word.partition("=")
        if not equals or not key:
            raise InputError(f"{flag} takes KEY=VALUE, got {word!r}.")
        outer, dot, inner = key.replace("-", "_").partition(".")
        if not dot:
            table[outer] = _value(text)
        elif isinstance(table.setdefault(outer, {}), dict):
            table[outer][inner] = _value(text)
        else:
            raise InputError(f"{flag} gives {outer} both as a value and as a table.")
    return table


def numbers(flag: str, words: Words) -> list[float]:
    try:
        return [float(part) for word in words for part in re.split("[,:]", word) if part]
    except ValueError:
        raise InputError(f"{flag} takes numbers, got {' '.join(words)!r}.") from None


def is_range(words: Words) -> bool:
    return any(":" in word for word in words)


def keyword_value(flag: str, words: Words) -> Any:
    """KEY=VALUE words as a dict, numbers and ranges as one of them or a list, and any other word as in TOML."""
    if any("=" in word for word in words):
        return assignments(flag, words)
    if len(words) == 1 and not re.match(r"\s*[-+.\d]", words[0]):
        return _value(words[0])
    if len(words) == 1 and re.fullmatch(r"-?\d+", words[0]):
        return int(words[0])
    if len(words) > 1 and is_range(words):
        return [keyword_value(flag, (word,)) for word in words]
    values = numbers(flag, words)
    return values[0] if len(values) == 1 else values


def _user_gains(words: Words) -> Any:
    """Two plain numbers could also be read as a range, so each entry becomes one."""
    entries = [numbers("--user-gain-db", (part,)) for word in words for part in word.split(",") if part.strip()]
    if len(entries) != 2 and not is_range(words):
        return keyword_value("--user-gain-db", words)
    return [entry * 2 if len(entry) == 1 else entry for entry in entries]


def sweep_values(text: str) -> dict[str, list[Any]]:
    """KEY=V1,V2, where a value may be a range LOW:HIGH, a list in brackets or None."""
    key, _, listed = text.strip().partition("=")
    words = [word.strip() for word in _COMMA_OUTSIDE_BRACKETS.split(listed)]
    if not key or not all(words):
        raise InputError(f"--sweep takes KEY=V1,V2,..., as in num_antennas=2,4,8, got {text!r}.")
    return {key.replace("-", "_"): [None if word == "None" else _value(word) for word in words]}


def _seed_range(part: str) -> range:
    match = re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", part)
    if match:
        first = int(match[1])
        last = int(match[2] or first)
        if 0 <= last - first < _MOST_SEEDS:
            return range(first, last + 1)
    raise InputError(f"--seeds takes up to {_MOST_SEEDS:,} seeds, as in 0-4 or 0,2,5, got {part!r}.")


def seed_list(words: Words) -> list[int]:
    seeds: list[int] = []
    for part in ",".join(words).split(","):
        seeds += _seed_range(part)
    return seeds


def flag_of(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _given(options: EnvOptions | FileOptions) -> dict[str, Any]:
    """A flag that was left out is None, False or no words. A 0 was given."""
    return {
        name: value for name, value in vars(options).items() if value is not None and value is not False and value != ()
    }


def file_keywords(options: FileOptions, has_file: bool = True) -> dict[str, Any]:
    given = _given(options)
    if given and not has_file:
        raise InputError(f"{flag_of(next(iter(given)))} is for a channel file, so it needs --channel FILE.")
    return given


def reading_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    """Those of a file's keywords that `inspect_file` takes."""
    return {name: keywords[name] for name in _READING_OPTIONS if name in keywords}


def pairs_in(file: Path, keywords: dict[str, Any]) -> "ChannelSet":
    from rsma_env import ChannelSet, open_channel

    samples = open_channel({"file": file, **keywords})
    assert isinstance(samples, ChannelSet)
    return samples


def further_file(flag: str, words: Words, usual_file: object = None) -> dict[str, Any]:
    """FILE KEY=VALUE ... as a file with its options. Without FILE, it is `usual_file`."""
    has_file = "=" not in words[0] or Path(words[0]).expanduser().is_file()
    options = assignments(f"{flag}, after its file,", words[1:] if has_file else words)
    file = words[0] if has_file else options.pop("file", usual_file)
    if file is None:
        raise InputError(f"{flag} takes a file and then its options, as in: {flag} FILE variable=G axes=...")
    return {**options, "file": str(Path(str(file)).expanduser().resolve())}


def warn_of_lone_conjugate(options: FileOptions, further: Mapping[str, Any]) -> None:
    """The flag looks as if it held for all files."""
    silent = [flag_of(name) for name, given in further.items() if given and "conjugate" not in given]
    if options.conjugate and silent:
        warnings.warn(
            f"--conjugate holds for the channel file alone, and conjugating only some links changes the rates. Add "
            f"conjugate=true or conjugate=false after {' and '.join(silent)}.",
            stacklevel=2,
        )


def _data_keywords(env_id: str | None) -> set[str]:
    """Saved runs are not read yet, so without --env all our tasks are asked."""
    from rsma_env import registered_tasks, task_type

    ours = [name for name, module in registered_tasks().items() if module == "rsma_env"]
    return {name for one in ([env_id] if env_id else ours) for name in task_type(one).data_keywords}


def _channel(words: Words, file_options: FileOptions) -> dict[str, Any]:
    """From the words after --channel, and the flags for a file. Empty if there are neither."""
    from rsma_env import describe_channel

    channel: dict[str, Any] = {}
    if words:
        channel |= describe_channel(words[0]) or {}
        channel |= assignments("--channel, after its file or model,", words[1:])
    return channel | file_keywords(file_options, "file" in channel)


def env_keywords(options: EnvOptions, file_options: FileOptions) -> dict[str, Any]:
    keywords = _given(options)
    keywords.pop("env", None)
    keywords.pop("channel", None)
    channel = _channel(options.channel, file_options)
    further = {}
    for name in sorted(_data_keywords(options.env) & keywords.keys()):
        words = keywords.pop(name)
        further[name] = None if words == ("None",) else further_file(flag_of(name), words, channel.get("file"))
    warn_of_lone_conjugate(file_options, further)

    if "user_gain_db" in keywords:
        keywords["user_gain_db"] = _user_gains(keywords["user_gain_db"])
    for name, value in keywords.items():
        if isinstance(value, tuple):
            keywords[name] = keyword_value(flag_of(name), value)
    if channel:
        keywords["channel"] = channel
    return keywords | further
