"""A task's frozen test set, and the fingerprint that tells whether two suites played the same one."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from rsma_env import Slots, Task
from rsma_env._types import Array
from rsma_eval._scoring.setting.batches import batches
from rsma_eval._scoring.setting.resolve import resolve_setting
from rsma_eval._scoring.setting.setting import Setting, Wishes

_KEPT_BITS = 16  # the last bits of a logarithm or a sine differ between machines
_HEADROOM = 1.1  # so that a largest entry of 1, give or take its last bit, has one exponent
_HEX_DIGITS = 16


def frozen_setting(env_id: str) -> Setting:
    """That of `evaluate` with its defaults. No agent is asked, so none can hand down a keyword."""
    wishes = Wishes(env_id, {}, episodes=None, seed=0, snr_points=None, outage_rate=1.0, all_samples=False)
    return resolve_setting([], wishes)


def shortened(setting: Setting, episodes: int | None) -> Setting:
    if episodes is None or episodes >= setting.episodes:
        return setting
    return replace(setting, episodes=episodes)


def _drawn_by(method: Callable[[np.random.Generator, Slots], Slots], slots: Slots) -> set[str]:
    """The entries that it adds, unless it takes no random number: then they follow from the others."""
    rng = np.random.default_rng(0)
    untouched = rng.bit_generator.state
    added = method(rng, dict(slots))
    return set() if rng.bit_generator.state == untouched else set(added)


def _drawn_names(task: Task) -> tuple[set[str], set[str]]:
    """The entries that chance decides in an episode's first slot, and those in each later one."""
    rng = np.random.default_rng(0)
    slots = task.begin(rng, 1)
    in_every_slot = set(task.source.begin(rng, 1, {})) | _drawn_by(task.draw, slots)
    return in_every_slot | _drawn_by(task.start, slots), in_every_slot


def _drawn_arrays(setting: Setting) -> Iterator[Array]:
    task = setting.task
    in_first, in_later = _drawn_names(task)
    centre = task.box.mean(0)
    for rng, first in chain.from_iterable(batches(setting)):
        played = task.episodes(rng, first, lambda slots: np.tile(centre, (len(slots["snr_db"]), 1)))
        for position, (slots, _) in enumerate(played):
            names = in_later if position else in_first
            yield from (slots[name] for name in sorted(names & slots.keys()))


def _coarse_bytes(array: Array) -> bytes:
    """Its shape, its scale, and its numbers in whole steps of that scale."""
    parts = [array.real, array.imag] if np.iscomplexobj(array) else [array]
    numbers = np.nan_to_num(np.array(parts, dtype=np.float64), posinf=0.0, neginf=0.0)
    _, exponent = np.frexp(_HEADROOM * np.abs(numbers).max(initial=0.0))
    steps = np.rint(np.ldexp(numbers, _KEPT_BITS - exponent))
    return np.concatenate([numbers.shape, [exponent], steps.ravel()]).astype("<i4").tobytes()


def fingerprint(setting: Setting) -> str:
    """A hash of all that chance decides in the slots: channels, SNRs, estimates and the task's own draws."""
    digest = hashlib.sha256()
    for array in _drawn_arrays(setting):
        digest.update(_coarse_bytes(array))
    return digest.hexdigest()[:_HEX_DIGITS]
