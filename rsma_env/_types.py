"""Type aliases shared by all three packages."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

# A batch of slots: named arrays that share their first axis, so that rows can be replaced one by one.
Slots = dict[str, Array]
