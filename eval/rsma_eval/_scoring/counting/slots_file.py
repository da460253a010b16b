"""Every slot of an evaluation in one file, from which each figure can be counted again. See docs/figures.md."""

import math
import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rsma_agents._storage import to_json
from rsma_env import _checks as checks
from rsma_env._types import Array
from rsma_eval._arrays import ARRAY_WRITERS, Labels
from rsma_eval._scoring.counting.counter import happened, outage_rate_of
from rsma_eval._scoring.counting.slot_entries import SlotEntries
from rsma_eval._scoring.counting.tally import snr_bins
from rsma_eval._scoring.players.player import Policy
from rsma_eval._scoring.setting.batches import batches
from rsma_eval._scoring.setting.setting import Setting
from rsma_eval._scoring.turns import Step

SLOTS_FORMAT = "rsma-slots"
SLOTS_VERSION = 2
_MOST_BYTES = 2**31  # what one variable of a .mat file holds


def checked_path(given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise checks.InputError(f"save_slots must be a path, got {checks.show(given)}.")
    path = Path(given).expanduser()
    checks.choice("The suffix of save_slots", path.suffix.lower(), ARRAY_WRITERS)
    nearest = next(folder for folder in path.resolve().parents if folder.exists())
    if path.is_dir() or not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise checks.InputError(f"The slots cannot be written to {path}.")
    return path


def require_room(setting: Setting, players: int, action_size: int) -> None:
    """The limit holds for the channels, values and actions together, and for each other entry by itself."""
    task = setting.task
    _, one_slot = next(next(batches(setting, 1)))
    channel_bytes = 2 * 16 * task.source.num_users * task.source.num_antennas  # complex, and the estimate too
    played_bytes = 8 * players * (action_size + 1)
    sizes = [channel_bytes + played_bytes, 8 * players * len(task.events)]
    for name, entry in one_slot.items():
        copies = players if name in task.state else 1
        sizes.append(copies * np.asarray(entry).nbytes)

    size = setting.slots * max(sizes)
    if size > _MOST_BYTES:
        raise checks.InputError(f"These slots would take {size / 2**30:.1f} GiB, and the limit is 2. Lower --episodes.")


def _texts(texts: Iterable[str | list[str]]) -> Array:
    return np.array(list(texts), dtype=np.str_)


def _for_matlab(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", lambda found: f"_{ord(found[0]):x}", name)


class SlotsFile:
    def __init__(self, path: Path, setting: Setting, policies: list[Policy]) -> None:
        self._path = path
        self._setting = setting
        self._policies = policies
        self._players = [player for policy in policies for player in policy.players]
        self._owners = _texts(policy.name for policy in policies for _ in policy.players)
        self._width = max(player.task.action_size for player in self._players)
        require_room(setting, len(self._players), self._width)

        for name in "channel", *setting.task.data_keywords:
            described = setting.record()["env_keywords"].get(name)
            if isinstance(described, dict) and described.get("file") == str(path.resolve()):
                raise checks.InputError(f"save_slots is the {name} file itself. Choose another name.")

        self._common: dict[str, list[Array]] = {}  # each part is (episodes, ...)
        self._played: dict[str, list[Array]] = {}  # each part is (players, episodes, ...)
        self._entries = SlotEntries(setting.task)
        self._planners: list[int] = []
        self._steps = 0

    # Gathering

    def _padded(self, step: Step, chosen: list[Array | None], players: list[int]) -> Array:
        """(players, episodes, numbers), with the users in the order of the channels."""
        padded = np.full((len(players), len(step.values), self._width), np.nan)
        for row, player in zip(padded, players, strict=True):
            actions = chosen[player]
            if actions is not None:
                row[:, : actions.shape[1]] = self._players[player].task.in_channel_order(step.slots[player], actions)
        return padded

    def _strategy_numbers(self, step: Step) -> Array:
        numbers = np.full(len(step.values), -1, np.int64)
        if step.strategies is not None:
            for number, name in enumerate(self._setting.task.group_names):
                numbers[step.strategies == name] = number
        return numbers

    def add(self, step: Step) -> None:
        task = self._setting.task
        count = len(step.values)
        steps_a_batch = len(self._setting.snr_points) * task.episode_length
        point, slot = divmod(self._steps % steps_a_batch, task.episode_length)
        self._steps += 1

        common = {name: step.slots[0][name] for name in ("channels", task.source.known, "snr_db", "episode")}
        common["slot"] = np.full(count, slot, np.int64)
        common["point"] = np.full(count, point, np.int64)
        common["strategy"] = self._strategy_numbers(step)
        for name, part in common.items():
            self._common.setdefault(name, []).append(part)

        self._planners = [player for player, plan in enumerate(step.plans) if plan is not None]
        played = {
            "values": step.values.T,
            "events": np.reshape(list(step.events.values()), (len(step.events), *step.values.shape)).T,
            "actions": self._padded(step, step.actions, list(range(len(self._players)))),
            "plans": self._padded(step, step.plans, self._planners),
        }
        for name, part in played.items():
            self._played.setdefault(name, []).append(part)
        self._entries.add(step)

    # Writing

    def _outcomes(self, kept: list[str], seeds: Array, order: Array) -> dict[str, Array]:
        """`seeds` are the places of the kept policies' players, and `order` sorts the slots as in the file."""
        played = {name: np.concatenate(self._played.pop(name), axis=1)[:, order] for name in list(self._played)}
        own = [np.flatnonzero(self._owners == name) for name in kept]
        shares = np.array([happened(played["events"][players]).mean(0) for players in own])
        return {
            "values": np.array([played["values"][players].mean(0) for players in own]),
            "events": np.moveaxis(shares, -1, 0),
            "actions": played["actions"][[players[0] for players in own]],
            "seed_values": played["values"][seeds],
            "seed_events": np.moveaxis(played["events"][seeds], -1, 0),
            "seed_actions": played["actions"][seeds],
            "plans": played["plans"],
        }

    def _slots_met(self, kept: list[str], seeds: Array, order: Array, common: dict[str, Array]) -> dict[str, Array]:
        firsts = [int(np.argmax(self._owners == name)) for name in kept]
        is_mat = self._path.suffix.lower() == ".mat"
        arrays = {}
        for name, entry in self._entries.take().items():
            safe_name = _for_matlab(name) if is_mat else name
            if name in self._setting.task.state:
                arrays[f"state_{safe_name}"] = entry[firsts][:, order]

            saved_name = f"slot_{safe_name}"
            if len(entry) > 1:
                arrays[saved_name] = entry[seeds][:, order]
            elif name not in common or not np.array_equal(entry[0, order], common[name]):
                arrays[saved_name] = entry[:, order]
        return arrays

    def _names(self, kept: list[str], seeds: Array) -> dict[str, Array]:
        task = self._setting.task
        policies = [policy for policy in self._policies if policy.name in kept]
        action_names = [list(self._players[seed].task.action_names) for seed in seeds]
        bins = snr_bins(task.source.snr_db, self._setting.snr_points)
        return {
            "policies": _texts(kept),
            "policy_kinds": _texts(policy.kind for policy in policies),
            "policy_keys": _texts(policy.key or "" for policy in policies),
            "simple_rules": _texts(policy.name for policy in policies if policy.is_simple),
            "seed_policies": self._owners[seeds],
            "plan_policies": self._owners[self._planners],
            "action_names": _texts(task.action_names),
            "seed_action_names": _texts(names + [""] * (self._width - len(names)) for names in action_names),
            "event_names": _texts(task.events),
            "strategy_names": _texts(task.group_names),
            "snr_rows": np.array([[one.low, one.high] for one in bins], dtype=np.float64),
        }

    def _labels(self, floor: str) -> Labels:
        task = self._setting.task
        outage_rate = outage_rate_of(self._setting)
        return {
            "env_id": self._setting.env_id,
            "env_keywords": to_json(self._setting.record()["env_keywords"]),
            "measure": task.measure.name,
            "unit": task.measure.unit,
            "more_is_better": task.measure.more_is_better,
            "has_state": task.has_state,
            "episode_length": task.episode_length,
            "gap_from": floor,
            "outage_rate": math.nan if outage_rate is None else float(outage_rate),
            "format": SLOTS_FORMAT,
            "format_version": SLOTS_VERSION,
        }

    def write(self, kept: list[str], floor: str) -> None:
        """Only the policies named in `kept`. "Gap closed" starts at the one named `floor`."""
        common = {name: np.concatenate(self._common.pop(name)) for name in list(self._common)}
        order = np.lexsort((common["slot"], common["episode"], common["point"]))
        common = {name: array[order] for name, array in common.items()}
        seeds = np.flatnonzero(np.isin(self._owners, kept))

        arrays = common | self._names(kept, seeds)
        arrays |= self._outcomes(kept, seeds, order)
        arrays |= self._slots_met(kept, seeds, order, common)

        self._path.parent.mkdir(parents=True, exist_ok=True)
        ARRAY_WRITERS[self._path.suffix.lower()](self._path, arrays, self._labels(floor))
