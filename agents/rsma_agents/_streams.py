"""Random streams that never overlap, whatever their seeds and purposes."""

import numpy as np

from rsma_env import _checks as checks

# A purpose's position is part of its stream, so new ones go at the end.
_PURPOSES = ("train", "validation", "test", "fit", "policy")


def _sequence(seed: int, purpose: str, index: int) -> np.random.SeedSequence:
    entropy = checks.integer("seed", seed, 0, checks.MAX_SEED)
    position = _PURPOSES.index(checks.choice("purpose", purpose, _PURPOSES))
    return np.random.SeedSequence(entropy, spawn_key=(position, index))


def random_stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """A NumPy generator that shares nothing with that of any other seed, purpose or index.

    Args:
        seed: 0 or more.
        purpose: "train", "validation", "test", "fit" or "policy".
        index: tells several streams of one purpose apart.
    """
    return np.random.default_rng(_sequence(seed, purpose, index))


def legacy_seed(seed: int, purpose: str, index: int = 0) -> int:
    """A seed for the global generators that SB3 uses, which take 32 bits."""
    return int(_sequence(seed, purpose, index).generate_state(1)[0])
