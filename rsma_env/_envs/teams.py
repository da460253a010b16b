"""The door to PettingZoo, which is an extra."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from rsma_env._checks import MissingExtraError

if TYPE_CHECKING:
    from rsma_env._envs.parallel import RsmaParallelEnv


def parallel_env(env_id: str, **keywords: Any) -> "RsmaParallelEnv":
    """A PettingZoo `ParallelEnv` over a task that declares `team_actions`. See docs/teams.md.

    Each agent acts by its own numbers of the task's action, and all get the task's reward, info and episode end.
    `state()` is the task's whole observation. It needs the extra "pettingzoo".

    Args:
        env_id: as "RSMA-Uplink-v0", or "module:Id" for a task of your own.
        keywords: the task's, and `render_mode`.

    Example:
        >>> import rsma_env
        >>> rsma_env.parallel_env("RSMA-Uplink-v0", num_users=2).possible_agents
        ['user_0', 'user_1']
    """
    if find_spec("pettingzoo") is None:
        raise MissingExtraError("parallel_env needs PettingZoo.", "pettingzoo")
    from rsma_env._envs.parallel import RsmaParallelEnv

    return RsmaParallelEnv(env_id, **keywords)
