"""A flag for each keyword of the tasks, made from their signatures."""

import sys
from dataclasses import field, make_dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, cast

from tyro.conf import arg

from rsma_eval._cli.options import EnvOptions, FileOptions, Flag, Maybe, Words

_ONE_WORD: dict[Any, Any] = {kind: cast(Any, Maybe)[kind] for kind in (int, float, str)}


def _value_of(flag: str, words: list[str]) -> str | None:
    named = [
        word.partition("=")[2] or [*words, ""][i + 1] for i, word in enumerate(words) if word.partition("=")[0] == flag
    ]
    return named[-1] if named and not named[-1].startswith("-") else None


def _flag_type(keyword: Any) -> Any:
    """Whatever is not one plain value takes words: numbers, a range, or KEY=VALUE."""
    annotation = keyword.annotation
    if annotation is None:  # 1 may be the default of a keyword that also takes 0.5
        annotation = bool if isinstance(keyword.default, bool) else str if isinstance(keyword.default, str) else None
    if annotation is bool and keyword.default is False:
        return Flag
    return next((flag for kind, flag in _ONE_WORD.items() if annotation in (kind, kind | None)), Words)


def _file_options_without(name: str) -> type:
    hidden: list[Any] = [(name, ClassVar[bool], False)]
    return make_dataclass(
        "FileOptions", hidden, bases=(FileOptions,), kw_only=True, namespace={"__doc__": FileOptions.__doc__}
    )


def with_task_flags(command: type, words: list[str]) -> type:
    """`command`, whose env options have the keywords of the task that `--env` names.

    Saved runs are not read yet, so without `--env` it has those of every task.
    """
    env_id, is_help = _value_of("--env", words), bool({"-h", "--help"} & set(words))
    if not hasattr(command, "takes_env") or (is_help and not env_id):
        return command  # which keeps --help quick
    from rsma_env import find_task, registered_tasks, task_keywords

    names_module = any(":" in (_value_of(flag, words) or "") for flag in ("--env", "--channel", "--channels", "--wrap"))
    if names_module and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    ours = [name for name, module in registered_tasks().items() if module == "rsma_env"]
    keywords: dict[str, Any] = {}
    for name in [*([find_task(env_id)] if env_id else []), *([] if is_help else ours)]:
        keywords = keywords | {key: one for key, one in task_keywords(name).items() if key not in keywords}
    flags = []
    for name, keyword in keywords.items():
        if name != "channel":
            kind = _flag_type(keyword)
            text = keyword.help + ("" if keyword.default is None else f" Default: {keyword.default}.")
            metavar = "VALUE ..." if kind is Words else None
            default = False if kind is Flag else () if kind is Words else None
            flags.append((name, Annotated[kind, arg(help=text.strip(), metavar=metavar)], field(default=default)))
    group = make_dataclass(
        "EnvOptions", flags, bases=(EnvOptions,), kw_only=True, namespace={"__doc__": EnvOptions.__doc__}
    )
    options: list[Any] = [("env_options", Annotated[group, arg(name="env")])]
    if "wrap" in keywords and hasattr(command, "wrap"):  # a task's own keyword keeps its flag
        options.append(("wrap", ClassVar[None], None))
    if "drop_blocked" in keywords:  # likewise; the file's option is then --channel FILE drop_blocked=true
        options.append(("file_options", Annotated[_file_options_without("drop_blocked"), arg(name="file")]))
    return make_dataclass(
        command.__name__, options, bases=(command,), kw_only=True, namespace={"__doc__": command.__doc__}
    )
