"""Writing a trained agent as an ONNX file."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from rsma_agents._onnx.checksum import with_checksum
from rsma_agents._onnx.libraries import onnx_library, onnx_runtime
from rsma_agents._onnx.reading import SUFFIX, is_onnx_path
from rsma_agents._onnx.session import Session
from rsma_agents._onnx.tracing.trace import traced_file
from rsma_agents._runs.export_record import ExportRecord
from rsma_agents._runs.folder import PathLike
from rsma_agents._runs.loading import ExportedAgent, TrainedAgent, load
from rsma_agents._runs.other_channels import DBM_KEYWORDS, superseded_by
from rsma_agents._storage import to_json, write_atomically
from rsma_agents._streams import random_stream
from rsma_env import Slots, Task, describe_channel, find_task, make_task, open_channel, task_keywords, task_type
from rsma_env import _checks as checks
from rsma_env._checks import InputError, show
from rsma_env._types import Array

TOLERANCE = 1e-5
_CHECKED_OBSERVATIONS = 512
_CHECKED_SLOTS = 32  # of an episode, if the task has a state


@dataclass(frozen=True)
class ExportedFile:
    """What `export` wrote, and how its check came out.

    Attributes:
        path: the file.
        env_id: the environment that it is for.
        env_keywords: the keywords of that environment, as in the file's metadata.
        observation_size: the graph takes float32 observations of shape (batch, observation_size).
        action_size: it gives float32 actions of shape (batch, action_size), within the env's action space.
        num_checked: on how many observations ONNX Runtime ran the file.
        largest_difference: between any number of its actions there and the agent's own.
    """

    path: Path
    env_id: str
    env_keywords: dict[str, Any]
    observation_size: int
    action_size: int
    num_checked: int
    largest_difference: float


def _claimed(out: PathLike, overwrite: bool) -> Path:
    path = Path(out).expanduser()
    if path.suffix.lower() != SUFFIX or path.is_dir():
        raise InputError(f"--out must be a file whose name ends in {SUFFIX}, got {out}.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another --out, or --overwrite it. In Python, that is overwrite=True.")
    return path


def _agent_of(source: object, env_id: str | None) -> TrainedAgent:
    asked = None if env_id is None else find_task(env_id)
    if isinstance(source, ExportedAgent) or (isinstance(source, str | os.PathLike) and is_onnx_path(Path(source))):
        raise InputError("This agent is an ONNX file already. Export the run that it came from.")
    agent = load(source) if isinstance(source, str | os.PathLike) and Path(source).suffix != ".zip" else source
    if not isinstance(agent, TrainedAgent):
        raise InputError(
            f"Only a run or a pretrained agent can be exported, got {show(source)}. A baseline is no network, and a "
            "model of your own is exported by its framework, such as torch.onnx."
        )
    if asked not in (None, agent.env_id):
        raise InputError(f"This agent is for {agent.env_id}, so it cannot be exported for {asked}.")
    agent.config.require_task()
    return agent


def _described(name: str, channels: object) -> dict[str, Any]:
    description = describe_channel(channels)
    if description is None:
        raise InputError(
            f"The file's metadata must name its {name}, so give a model or a file in place of {show(channels)}."
        )
    return description


def _given_keywords(agent: TrainedAgent, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """As plain data. As in an evaluation, None leaves most keywords to the agent."""
    kind = task_type(agent.env_id)
    given = {name: value for name, value in keywords.items() if value is not None or name in kind.none_keywords}
    for name in "channel", *kind.data_keywords:
        if given.get(name) is not None:
            given[name] = _described(name, given[name])
    return dict(json.loads(to_json(given)))


def _require_own_interface(agent: TrainedAgent, given: Mapping[str, Any]) -> None:
    for name, keyword in task_keywords(agent.env_id).items():
        own = agent.env_keywords.get(name, keyword.default)
        if keyword.is_interface and own is not None and given.get(name, own) != own:
            raise InputError(f"This agent was made for {name}={own!r}, so it cannot use {name}={given[name]!r}.")


def _keywords_for(agent: TrainedAgent, given: Mapping[str, Any]) -> dict[str, Any]:
    """The agent's own, but for those that the given ones replace, as in an evaluation."""
    kind = task_type(agent.env_id)
    own = agent.env_keywords
    replaced = {*given, *kind.keywords_ruled_out(given), *kind.keywords_superseded(own, {**own, **given})}
    if "channel" in given:
        model = open_channel(given["channel"], num_users=None)
        replaced |= superseded_by(model, describe_channel(own.get("channel")), given["channel"])
    if "snr_db" in given:
        replaced.update(DBM_KEYWORDS)
    elif given.keys() & DBM_KEYWORDS:
        replaced.add("snr_db")
    keywords = {name: value for name, value in own.items() if name not in replaced} | dict(given)
    dropped = {name: value for name, value in own.items() if name not in keywords}
    return keywords | dict(kind.keywords_in_place_of(dropped, keywords))


def _require_fit(agent: TrainedAgent, task: Task) -> None:
    size = task.observation_space().shape[0]
    if agent.observation_size not in (None, size):
        problem = f"sees {agent.observation_size} numbers, but an observation here has {size}"
    else:
        problem = agent.action_misfit(task)
    if problem:
        raise InputError(f"This agent {problem}. Train an agent with these keywords.")


def _sampled_observations(agent: TrainedAgent, task: Task) -> Array:
    """With a state, those that the agent meets as it plays."""
    rng = random_stream(0, "fit")
    if not task.has_state:
        return task.observe(task.begin(rng, _CHECKED_OBSERVATIONS))

    def policy(slots: Slots) -> Array:
        return task.from_agent(agent.predict(task.observe(slots))[0], len(slots["snr_db"]))

    length = min(task.episode_length, _CHECKED_SLOTS)
    played = task.episodes(rng, task.begin(rng, _CHECKED_OBSERVATIONS // length), policy)
    return np.concatenate([task.observe(slots) for slots, _ in islice(played, length)])


def _checked_difference(session: Session, observations: Array, actions: Array) -> float:
    difference = float(np.abs(session(observations) - actions).max())
    if difference > TOLERANCE:
        raise InputError(
            f"ONNX Runtime's actions differ from the agent's by up to {difference:.1e} on {len(actions)} sampled "
            f"observations, and {TOLERANCE:g} is allowed, so no file was written. The network magnifies rounding "
            "errors here: try keywords nearer to those of its training."
        )
    return difference


def export(
    source: PathLike | TrainedAgent,
    /,
    out: PathLike = "agent.onnx",
    env_id: str | None = None,
    *,
    overwrite: bool = False,
    **env_keywords: Any,
) -> ExportedFile:
    """Write a trained agent as an ONNX file, which maps a batch of observations to its deterministic actions.

    The file is kept only if ONNX Runtime gives the agent's own actions, to 1e-5, on sampled observations. This needs
    the extra `onnx`.

    Args:
        source: a run folder, the env id of a pretrained agent, or an agent that `load` or `train` returned.
        out: the file, whose name ends in .onnx.
        env_id: "module:Id" imports the task of a run, if that is your own.
        overwrite: replace the file if it exists.
        **env_keywords: changes to the agent's keywords. A network that plays any size is written for this one.

    Raises:
        InputError: if the agent cannot be exported, with the reason.
    """
    onnx_library()
    onnx_runtime()
    path = _claimed(out, checks.flag("overwrite", overwrite))
    agent = _agent_of(source, env_id)
    network = agent._network
    given = _given_keywords(agent, env_keywords)
    _require_own_interface(agent, given)
    keywords = _keywords_for(agent, given)
    task = make_task(agent.env_id, **keywords)
    _require_fit(agent, task)

    observations = _sampled_observations(agent, task)
    try:
        function = network.for_export(observations)
    except InputError as error:
        raise InputError(f"This agent cannot be exported. {error}") from None
    actions, _ = agent.predict(observations)
    record = ExportRecord(
        env_keywords=keywords,
        action_names=list(task.action_names),
        example_observation=observations[0].tolist(),
        example_action=actions[0].tolist(),
        config=agent.config,
        curve=agent.curve(),
        steps=network.steps,
        is_pretrained=agent.is_pretrained,
    )
    content = with_checksum(traced_file(function, observations.shape[1], record.to_metadata()))
    difference = _checked_difference(Session(path, content), observations, actions)

    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(_claimed(path, overwrite), content)
    return ExportedFile(path, agent.env_id, keywords, observations.shape[1], task.action_size, len(actions), difference)
