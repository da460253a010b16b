"""Every slot of an evaluation in one file, for figures of one's own."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._types import Array
from rsma_eval._arrays import ARRAY_WRITERS
from rsma_eval._scoring.players.player import Policy
from rsma_eval._scoring.setting.setting import Setting
from rsma_eval._scoring.turns import Step

SLOTS_FORMAT, SLOTS_VERSION = "rsma-slots", 1
_MOST_BYTES = 2**31  # what one variable of a .mat file holds


def checked_path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise checks.InputError(f"save_slots must be a path, got {checks.show(given)}.")
    path = Path(given).expanduser()
    checks.choice("The suffix of save_slots", path.suffix.lower(), ARRAY_WRITERS)
    nearest = next(folder for folder in path.resolve().parents if folder.exists())
    if path.is_dir() or not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise checks.InputError(f"The slots cannot be written to {path}.")
    return path


def require_room(setting: Setting, players: int, action_size: int) -> None:
    source = setting.task.source
    size = setting.slots * (32 * source.num_users * source.num_antennas + 8 * players * (action_size + 1))
    if size > _MOST_BYTES:
        raise checks.InputError(f"These slots would take {size / 2**30:.1f} GiB, and the limit is 2. Lower --episodes.")


class SlotsFile:
    def __init__(self, path: Path, setting: Setting, policies: list[Policy]) -> None:
        self._path, self._setting, self._policies = path, setting, policies
        players = [player for policy in policies for player in policy.players]
        self._width = max(player.task.action_size for player in players)
        require_room(setting, len(players), self._width)
        channel = setting.record()["env_keywords"].get("channel")
        if isinstance(channel, dict) and channel.get("file") == str(path.resolve()):
            raise checks.InputError("save_slots is the channel file itself. Choose another name.")
        self._parts: dict[str, list[Array]] = {}
        self._steps = 0

    def add(self, step: Step) -> None:
        """All arrays have the slots first here."""
        task, slots, count = self._setting.task, step.slots[0], len(step.values)
        actions = np.full((count, len(step.actions), self._width), np.nan)
        for column, chosen in enumerate(step.actions):
            if chosen is not None:
                actions[:, column, : chosen.shape[1]] = chosen
        point, slot = divmod(self._steps % (len(self._setting.snr_points) * task.episode_length), task.episode_length)
        arrays = {name: slots[name] for name in dict.fromkeys(["channels", task.source.known, "snr_db", "episode"])}
        arrays |= {
            "values": step.values,
            "actions": actions,
            "slot": np.full(count, slot),
            "point": np.full(count, point),
        }
        arrays |= {f"state_{name}": np.stack([one[name] for one in step.slots], axis=1) for name in task.state}
        for name, array in arrays.items():
            self._parts.setdefault(name, []).append(array)
        self._steps += 1

    def write(self, kept: list[str]) -> None:
        """Only the policies named in `kept`."""
        arrays = {name: np.concatenate(self._parts.pop(name)) for name in list(self._parts)}
        order = np.lexsort((arrays["slot"], arrays["episode"], arrays.pop("point")))
        owners = np.array([policy.name for policy in self._policies for _ in policy.players])
        firsts = [int(np.argmax(owners == name)) for name in kept]
        for name in list(arrays):
            arrays[name] = arrays[name][order]
            if name == "actions" or name.startswith("state_"):
                arrays[name] = arrays[name][:, firsts].swapaxes(0, 1)
        each, is_kept = arrays["values"].T, np.isin(owners, kept)
        arrays |= {"policies": np.array(kept), "values": np.array([each[owners == name].mean(0) for name in kept])}
        if np.count_nonzero(is_kept) > len(kept):
            arrays |= {"seed_policies": owners[is_kept], "seed_values": each[is_kept]}
        task = self._setting.task
        arrays["action_names"] = np.array(task.action_names)
        labels = {"env_id": self._setting.env_id, "measure": task.measure.name, "unit": task.measure.unit}
        self._path.parent.mkdir(parents=True, exist_ok=True)
        ARRAY_WRITERS[self._path.suffix.lower()](
            self._path, arrays, labels | {"format": SLOTS_FORMAT, "format_version": SLOTS_VERSION}
        )
