"""Type aliases shared by all three packages."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

Slots = dict[str, Array]
"""A batch of slots: named arrays that share their first axis, with one row for each env. See `Task`."""
