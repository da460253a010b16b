"""An ONNX file of another program says nothing of its env, so all that is assumed about it is said or checked."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from rsma_agents import OnnxModel
from rsma_agents._internal import Wrappers
from rsma_env import Slots, Task
from rsma_env._checks import InputError, known_keys
from rsma_env._types import Array
from rsma_eval._scoring.players.views import View, interface_of, possible_views
from rsma_eval._scoring.setting.setting import Setting

_TRIED_SLOTS = 64
_HOW = "after the file's name, or give it to rsma_agents.from_onnx"


def _as_text(keywords: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in keywords.items())


def stated_view(name: str, model: OnnxModel, setting: Setting) -> View:
    """Its own keywords, else the caller's, else the defaults: never those of the agents beside it."""
    interface = interface_of({**setting.given, **model.keywords}, setting)
    subject = f"keyword of {name} on {setting.env_id}, which may change only how it sees and acts:"
    known_keys(subject, model.keywords, interface)
    return View(setting.variant(**interface), interface)


def _size_error(name: str, model: OnnxModel, task: Task, setting: Setting) -> InputError:
    remedy = "Give the env and the keywords that it was trained with (--env, --num-antennas and so on)."
    for view in possible_views(Wrappers(), setting, with_reward=False):
        if view.task.observation_space().shape == (model.observation_size,):
            remedy += (
                f" With observation={view.task.observation} the size would fit: if that is right, write it {_HOW}."
            )
            break
    size = task.observation_space().shape[0]
    return InputError(
        f"{name} takes {model.observation_size} numbers, but {setting.env_id} shows {size} here. {remedy}"
    )


def _tried_actions(name: str, model: OnnxModel, observations: Array, size: int, env_id: str) -> Array:
    actions, _ = model.predict(observations)
    if actions.dtype.kind != "f":
        raise InputError(
            f"The output {model.output!r} of {name} holds whole numbers. If they are choices, give the wrapper that "
            "turns them into actions as wrap= (--wrap), or pass a function that does."
        )
    if actions.shape[1] != size:
        raise InputError(
            f"The output {model.output!r} of {name} has {actions.shape[1]} numbers, but an action of {env_id} "
            f"has {size} here. Give the env and the keywords that it was trained with."
        )
    return actions


def _sign_of_normalising(actions: Array, space: Box) -> str:
    if np.abs(actions).max() > 1.0:
        return ""
    if (actions < space.low).any() or (actions > space.high).any():
        return "some lie outside the action space"
    if (space.low < -1.0).any() or (space.high > 1.0).any():
        return "the action space reaches further"
    return ""


def check_actions(
    name: str, model: OnnxModel, observations: Array, space: Box, stated: Mapping[str, Any], env_id: str
) -> None:
    """`stated` are the keywords that the caller gave, other than to the model."""
    actions = _tried_actions(name, model, observations, space.shape[0], env_id)
    if not np.array_equal(actions, model.predict(observations)[0]):
        warnings.warn(
            f"{name} draws random numbers, so no seed repeats its figures. If that is the noise of its training, "
            "export its deterministic action instead.",
            stacklevel=2,
        )
    sign = _sign_of_normalising(actions, space)
    if sign and "normalize_action" not in {**stated, **model.keywords}:
        warnings.warn(
            f"The actions of {name} lie within -1 to 1, and {sign}. If they are normalised, its figures are wrong: "
            f"write normalize_action=true {_HOW}. If not, say so with normalize_action=false.",
            stacklevel=2,
        )


def tried_slots(task: Task) -> Slots:
    return task.begin(np.random.default_rng(0), _TRIED_SLOTS)


def check_fit(name: str, model: OnnxModel, view: View, setting: Setting) -> None:
    """For one that plays alone, and without wrappers."""
    task = view.task
    if model.observation_size not in (None, task.observation_space().shape[0]):
        raise _size_error(name, model, task, setting)
    check_actions(name, model, task.observe(tried_slots(task)), task.action_space(), setting.given, setting.env_id)


def assumptions(name: str, model: OnnxModel, view: View) -> str:
    task = view.task
    played = {key: getattr(task, key, value) for key, value in view.changes.items()}
    box = "from -1 to 1" if task.normalize_action else "in the task's own bounds"
    return (
        f"{name} has no metadata of rsma export, so it plays with {_as_text(played)}, and its output "
        f"{model.output!r} is read as the action, {box}."
    )
