"""All that training needs to go on, as one file of tensors."""

import io
import pickle
from pathlib import Path
from typing import Any

import torch

from rsma_agents._storage import write_atomically
from rsma_env._checks import InputError

CHECKPOINT_VERSION = 1
_REPLAY_FIELDS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def save_checkpoint(path: Path, model: Any, curve: list[list[float]]) -> None:
    state = {
        "format_version": CHECKPOINT_VERSION,
        "steps": model.num_timesteps,
        "updates": model._n_updates,
        "curve": curve,
        "parameters": model.get_parameters(),  # with the optimisers' state
        "log_ent_coef": getattr(model, "log_ent_coef", None),
    }
    if (replay := getattr(model, "replay_buffer", None)) is not None:
        state["replay"] = {name: torch.tensor(getattr(replay, name)[: replay.size()]) for name in _REPLAY_FIELDS}
        state["replay_cursor"] = replay.pos, replay.full
    buffer = io.BytesIO()
    torch.save(state, buffer)
    write_atomically(path, buffer.getvalue())


def restore_checkpoint(path: Path, model: Any) -> list[list[float]]:
    """Put the saved state into a model built from the same recipe, and return the learning curve."""
    try:
        state = torch.load(path, weights_only=True)
        if state["format_version"] != CHECKPOINT_VERSION:
            raise ValueError("it has a newer format; upgrade rsma-env")
        model.set_parameters(state["parameters"])
    except (pickle.UnpicklingError, RuntimeError, ValueError, LookupError, EOFError, OSError) as error:
        reason = str(error).partition("\n")[0] or "it is empty"
        raise InputError(f"Cannot resume from {path}: {reason}") from None
    model.num_timesteps, model._n_updates = state["steps"], state["updates"]
    if state["log_ent_coef"] is not None:
        model.log_ent_coef.data.copy_(state["log_ent_coef"])
    if "replay" in state:
        model.replay_buffer.pos, model.replay_buffer.full = state["replay_cursor"]
        for name, values in state["replay"].items():
            getattr(model.replay_buffer, name)[: len(values)] = values.numpy()
    return state["curve"]
