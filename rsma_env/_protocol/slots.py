"""Rows of a batch of slots. Slots are never changed in place, so they can be kept."""

import numpy as np

from rsma_env._types import Array, Slots


def take_rows(slots: Slots, rows: Array | list[int] | slice | int) -> Slots:
    return {name: values[rows] for name, values in slots.items()}


def with_rows(slots: Slots, mask: Array, replacement: Slots) -> Slots:
    """`slots` with the masked rows replaced."""
    count = np.count_nonzero(mask)
    if count == 0:
        return slots
    if count == len(mask):
        return replacement
    merged = {name: values.astype(np.result_type(values, replacement[name])) for name, values in slots.items()}
    for name, values in merged.items():
        values[mask] = replacement[name]
    return merged
