"""A flag for each keyword of the tasks, made from their signatures.

tyro makes flags from the fields of a dataclass, so a command gets them as a subclass that is built when it runs.
"""

import sys
from collections.abc import Iterable
from dataclasses import field, make_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from tyro.conf import arg

from rsma_eval._cli.options import EnvOptions, FileOptions, Flag, Maybe, Words

if TYPE_CHECKING:
    from rsma_env._protocol.building import Keyword

Field = tuple[Any, ...]  # for `make_dataclass`: a name, a type and perhaps a default

_ONE_WORD: dict[type, object] = {int: Maybe[int], float: Maybe[float], str: Maybe[str]}  # type: ignore[misc]
_MAY_NAME_A_MODULE = ("--env", "--channel", "--channels", "--wrap")


def _value_of(flag: str, words: list[str]) -> str | None:
    """From the last `--flag VALUE` or `--flag=VALUE`."""
    value = None
    for word, following in zip(words, [*words[1:], ""], strict=False):
        name, _, attached = word.partition("=")
        if name == flag:
            value = attached or following
    return None if value is None or value.startswith("-") else value


def let_local_modules_import(names: Iterable[str]) -> None:
    """For module:Name, with the module in the current folder."""
    names_module = any(":" in name for name in names)
    if names_module and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def _keywords(env_id: str | None, is_help: bool) -> dict[str, "Keyword"]:
    """Those of the named task first. Its help lists no others."""
    from rsma_env import find_task, registered_tasks, task_keywords

    ours = [name for name, module in registered_tasks().items() if module == "rsma_env"]
    env_ids = [find_task(env_id)] if env_id else []
    if not is_help:
        env_ids += ours

    keywords: dict[str, Keyword] = {}
    for one in env_ids:
        for name, keyword in task_keywords(one).items():
            keywords.setdefault(name, keyword)
    return keywords


def _flag_type(keyword: "Keyword") -> object:
    """Whatever is not one plain value takes words: numbers, a range, or KEY=VALUE."""
    annotation = keyword.annotation
    if annotation is None:  # a number tells nothing: 1 may be the default of a keyword that also takes 0.5
        if isinstance(keyword.default, bool):
            annotation = bool
        elif isinstance(keyword.default, str):
            annotation = str

    if annotation is bool and keyword.default is False:
        return Flag
    for kind, flag_type in _ONE_WORD.items():
        if annotation in (kind, kind | None):
            return flag_type
    return Words


def _flag(name: str, keyword: "Keyword") -> Field:
    """Its own default says "not given", so that the task's applies."""
    kind = _flag_type(keyword)
    text = keyword.help
    if keyword.default is not None:
        text += f" Default: {keyword.default}."

    metavar = None
    not_given: object = None
    if kind is Flag:
        not_given = False
    elif kind is Words:
        metavar = "VALUE ..."
        not_given = ()
    return name, Annotated[kind, arg(help=text.strip(), metavar=metavar)], field(default=not_given)


def _extended(base: type, fields: list[Field]) -> type:
    """A subclass with the same name and help. A field that becomes a `ClassVar` loses its flag."""
    return make_dataclass(base.__name__, fields, bases=(base,), kw_only=True, namespace={"__doc__": base.__doc__})


def with_task_flags(command: type, words: list[str]) -> type:
    """`command`, whose env options have the keywords of the task that `--env` names.

    Saved runs are not read yet, so without `--env` it has those of every task.
    """
    env_id = _value_of("--env", words)
    is_help = "-h" in words or "--help" in words
    if not hasattr(command, "takes_env") or (is_help and not env_id):
        return command  # which keeps --help quick

    let_local_modules_import(_value_of(flag, words) or "" for flag in _MAY_NAME_A_MODULE)
    keywords = _keywords(env_id, is_help)
    flags = [_flag(name, keyword) for name, keyword in keywords.items() if name != "channel"]
    env_options = _extended(EnvOptions, flags)
    fields: list[Field] = [("env_options", Annotated[env_options, arg(name="env")])]

    # A task's own keyword keeps its flag.
    for name in "wrap", "search_effort":
        if name in keywords and hasattr(command, name):
            fields.append((name, ClassVar[None], None))
    if "all_tables" in keywords and hasattr(command, "all_tables"):
        fields.append(("all_tables", ClassVar[bool], False))
    if "drop_blocked" in keywords:  # the file's option is then --channel FILE drop_blocked=true
        file_options = _extended(FileOptions, [("drop_blocked", ClassVar[bool], False)])
        fields.append(("file_options", Annotated[file_options, arg(name="file")]))
    return _extended(command, fields)
