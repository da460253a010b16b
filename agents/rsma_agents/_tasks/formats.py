"""The saved networks that belong to one task. A file's header only chooses among these, and is never imported."""

from collections.abc import Callable, Mapping
from typing import Any

from rsma_agents._playing.network import Actor
from rsma_agents._tasks.multi_user import refining_network, shared_network
from rsma_agents._tasks.surface import network as surface_network
from rsma_agents._tasks.uplink import ranked_network
from rsma_env._types import Array

Reader = Callable[[dict[str, Any], Mapping[str, Array]], Actor]  # from the header and the arrays

# By the header's "kind" and "format_version".
READERS: dict[tuple[str, int], Reader] = {
    (shared_network.KIND, shared_network.VERSION): shared_network.shared_network_from,
    (shared_network.KIND, shared_network.SPENDING_VERSION): shared_network.shared_network_from,
    (refining_network.KIND, refining_network.VERSION): refining_network.refining_network_from,
    (ranked_network.KIND, ranked_network.VERSION): ranked_network.ranked_network_from,
    (surface_network.KIND, surface_network.VERSION): surface_network.surface_network_from,
}
