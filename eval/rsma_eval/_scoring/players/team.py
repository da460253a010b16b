"""Several policies that share one action, as the caller gives them."""

from collections.abc import Mapping, Sequence
from typing import Any

from rsma_agents import Agent, OnnxModel, Sb3Model, from_sb3
from rsma_env._checks import InputError, known_keys, show


def is_sb3_model(source: Any) -> bool:
    return hasattr(source, "get_vec_normalize_env") and hasattr(source, "predict")


def _opened(policy: Any) -> Any:
    owner = getattr(policy, "__self__", None)
    is_predict = getattr(policy, "__name__", None) == "predict"
    if is_predict and (is_sb3_model(owner) or isinstance(owner, Agent | Sb3Model | OnnxModel)):
        policy = owner  # it knows its spaces and its statistics
    if is_sb3_model(policy):
        return from_sb3(policy)
    if not callable(policy) and not hasattr(policy, "predict"):
        raise InputError(
            f"A team's policy is a function, a torch module, an SB3 model or an object with predict, got "
            f"{show(policy)}. Open a zip with rsma_agents.from_sb3 and an ONNX file with from_onnx, and give several "
            "seeds as a list of teams."
        )
    return policy


class Team:
    """A policy for each agent of a task's `team_actions`. `evaluate` and `sweep` take it as one agent.

    Args:
        policies: a dict from the agents' names, such as "user_0", or one policy that all share. Each maps its agent's
            observation to its agent's numbers: a function, a torch module, an SB3 model or an object with `predict`.
        keywords: of the env, that change only how this team sees and acts, such as `normalize_action`. Those
            left out are as given to the evaluation, or else the defaults, whichever agents play beside the team.
    """

    def __init__(self, policies: Any, /, **keywords: Any) -> None:
        self.keywords = keywords
        self._shared = None
        self._named = {}
        if isinstance(policies, Mapping) or hasattr(policies, "items"):  # or torch's ModuleDict
            self._named = {name: _opened(policy) for name, policy in policies.items()}
        else:
            self._shared = _opened(policies)

    def policies_for(self, names: Sequence[str]) -> dict[str, Any]:
        """The policy of each of the agents `names`. Raises `InputError` unless the team has exactly those."""
        if self._shared is not None:
            return dict.fromkeys(names, self._shared)
        known_keys("agent in the team", self._named, names)
        missing = [name for name in names if name not in self._named]
        if missing:
            raise InputError(f"The team has no policy for {', '.join(missing)}.")
        return {name: self._named[name] for name in names}
