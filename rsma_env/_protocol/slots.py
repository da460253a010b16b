"""Rows of a batch of slots. Slots are never changed in place, so they can be kept."""

from typing import Any

import numpy as np

from rsma_env._types import Slots


def take_rows(slots: Slots, rows: Any) -> Slots:
    return {name: values[rows] for name, values in slots.items()}


def with_rows(slots: Slots, mask: Any, replacement: Slots) -> Slots:
    """`slots` with the masked rows replaced."""
    count = np.count_nonzero(mask)
    if count in (0, len(mask)):
        return replacement if count else slots
    merged = {name: values.astype(np.result_type(values, replacement[name])) for name, values in slots.items()}
    for name, values in merged.items():
        values[mask] = replacement[name]
    return merged
