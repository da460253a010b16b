"""`Task`: the part of an environment that knows nothing of Gymnasium's step and reset.

Its methods lie in a chain of classes, one for each job: what an author writes (protocol.py), the actions (actions.py),
the slots of an episode (episodes.py), rewards and references (scoring.py), and here the keywords and the observation.
"""

import inspect
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from rsma_env import _checks as checks
from rsma_env._channels.source import ChannelSource
from rsma_env._protocol.checked import Policy as Policy
from rsma_env._protocol.checked import add_checks, all_entries, is_ours, our_tasks_entries, source_entries
from rsma_env._protocol.declarations import Reward
from rsma_env._protocol.episodes import TaskEpisodes
from rsma_env._protocol.layout import Layout
from rsma_env._protocol.observations import Encoder, encoders_for
from rsma_env._protocol.protocol import TaskProtocol
from rsma_env._protocol.scoring import TaskScoring
from rsma_env._types import Array, Slots

MAX_EPISODE_LENGTH = 10**6
OBSERVATION_BOUND = 1e6
_NOT_PICKLED = ("all_references", "_source_layout", "_layout")


class _Usual:
    """Stands for a default that the subclass chooses, in `usual`."""

    def __repr__(self) -> str:
        return "..."  # as signatures show it


_USUAL: Any = _Usual()


class Task(TaskScoring):
    """Channels, an observation, an action, a measure, references and perhaps a state. See docs/tasks.md.

    Subclass it, declare `action_names` and `measure`, write `value`, and give the class to `register_task`. Keywords
    of your own are the arguments of your `__init__`, which passes all others on. A declaration may also be set on
    `self`, after `super().__init__`.

    You may also write `observe`, `info`, `references` and `worth`, and for a state `start`, `draw` and `transition`.
    To play a task without an env, call `begin`, `observe`, `play` and `advance`. All work on batches, and keep nothing
    on `self`:

    - `slots` is a dict of arrays with `count` rows, one for each env. "channels" is complex, (count, users, antennas),
      and "snr_db" is (count,). What `start` and `draw` give is there too.
    - `actions` is (count, action size), within `action_bounds`. Only `from_agent` clips them.
    - `rng` is a NumPy generator, and the only source of chance.

    Your methods get copies of the slots. A wrong shape, NaN or a state outside its range in what they return raises
    an `InputError` that names the method.

    Args:
        channel: a fading model, an array (samples, users, antennas) or a file. Rayleigh by default.
        num_users: 2 to 16. By default that of the data.
        num_antennas: 1 to 1024. By default that of the data.
        snr_db: transmit power over noise power, in dB: a number, or a range that is drawn from for each episode.
        weak_user_db: the second user's gain in dB, a number or a range. 0 for channels that bring their own gains.
        user_gain_db: every user's gain in dB: a number, a range, or one for each user.
        tx_power_dbm: with noise_power_dbm, instead of snr_db, for physical gains.
        noise_power_dbm: see tx_power_dbm.
        episode_length: the number of slots.
        observation: "features" (a few logarithms) or "csi" (the channel's entries and the SNR).
        reward: what to train on, such as "value" (the measure), "ratio" or "regret". Evaluation always scores the
            measure.
        normalize_action: take actions from Box(−1, 1).
        source_keywords: those above from `channel` to `noise_power_dbm`.

    Example:
        >>> import numpy as np
        >>> import rsma_env
        >>> class SumRate(rsma_env.Task):
        ...     measure = rsma_env.Measure("sum rate", "bit/s/Hz")
        ...
        ...     def value(self, slots, actions):
        ...         sent = rsma_env.allocate(slots["channels"], actions[:, 0], slots["snr_db"])
        ...         return sent.user_rates.sum(-1)
        >>> task = SumRate(snr_db=10)
        >>> slots = task.begin(np.random.default_rng(0), 100)
        >>> task.value(slots, np.full((100, 1), 0.5)).shape
        (100,)
    """

    def __init__(
        self,
        *,
        episode_length: int = _USUAL,
        observation: str = _USUAL,
        reward: str = _USUAL,
        normalize_action: bool = _USUAL,
        **source_keywords: Any,
    ) -> None:
        usual = self.usual()
        episode_length = usual["episode_length"] if episode_length is _USUAL else episode_length
        observation = usual["observation"] if observation is _USUAL else observation
        reward = usual["reward"] if reward is _USUAL else reward
        normalize_action = usual["normalize_action"] if normalize_action is _USUAL else normalize_action
        self.episode_length = checks.integer("episode_length", episode_length, 1, MAX_EPISODE_LENGTH)
        encoders = self._encoders()
        self.observation = checks.choice("observation", observation, encoders)
        self.has_state = type(self).transition is not TaskProtocol.transition
        rewards = self._possible_rewards()
        self.reward = rewards[checks.choice("reward", reward, rewards)]
        self.normalize_action = checks.flag("normalize_action", normalize_action)
        self.source = self._open_source(source_keywords)
        self.encoder = encoders[observation](self.source)

    @classmethod
    def _encoders(cls) -> Mapping[str, type[Encoder]]:
        """By the value of `observation`. The first is the default."""
        return encoders_for(cls.any_users)

    def _open_source(self, keywords: Mapping[str, Any]) -> ChannelSource:
        return ChannelSource(self.any_users, self.defaults, **keywords)

    def _possible_rewards(self) -> Mapping[str, Reward]:
        rewards = dict(self.rewards)
        if self.has_state:  # no reference can play one slot of such a task in the agent's place
            rewards = {name: reward for name, reward in rewards.items() if reward.baseline != "best_value"}
        rewards.setdefault("value", Reward())
        return rewards

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if is_ours(cls):
            add_checks(cls, all_entries)

    @classmethod
    def usual(cls) -> dict[str, Any]:
        """The defaults of the common keywords, where they do not depend on the channels."""
        return {
            "episode_length": 1,
            "normalize_action": False,
            "observation": next(iter(cls._encoders())),
            "reward": next(iter(cls.rewards)),
            **cls.defaults,
        }

    def __getstate__(self) -> dict[str, Any]:
        """References are closures, and are made again."""
        return {name: value for name, value in vars(self).items() if name not in _NOT_PICKLED}

    @cached_property
    def _source_layout(self) -> Layout:
        slots = self._bare_slots(np.random.default_rng(0), 1, {}, None)
        return Layout.like(slots, required=slots.keys())

    @cached_property
    def _layout(self) -> Layout:
        """Of the entries that our own code makes. A user's are only counted."""
        rng = np.random.default_rng(0)
        slots = self._bare_slots(rng, 1, {}, None)
        self.encoder.prepare(slots)
        # The nearest class of ours, and its methods without their checks, which would ask for this layout.
        ours = next(kind for kind in type(self).__mro__ if is_ours(kind) and issubclass(kind, Task))
        for method in ours.start, ours.draw:
            slots |= inspect.unwrap(method)(self, rng, slots)
        # Beams for any number of users heed the errors if the slots have them, and take them for zero otherwise.
        has_beams = ours is not Task and self.any_users
        required = ["error_gains"] if has_beams and self.source.estimator else []
        if has_beams:
            slots.setdefault("error_gains", np.zeros((1, self.source.num_users)))
        return Layout.like(slots, required, has_any_antennas=self.observation == "features")

    def observe(self, slots: Slots) -> Array:
        """What the agent sees, (count, size) float32. By default the channel, as the keyword `observation` says.

        Override it to add your state to `super().observe(slots)`, or to replace that.
        """
        return self.encoder.observe(slots)

    def reconstruct(self, observations: Array) -> Slots:
        """Slots that look the same to the transmitter as those behind `observations`, (count, size).

        Baselines act on them. If you override `observe` and not this, a baseline reads the env that it was given.
        """
        if type(self).observe is not Task.observe and type(self).reconstruct is Task.reconstruct:
            raise checks.InputError(f"{type(self).__name__} has its own observe, and no reconstruct to undo it.")
        return self.encoder.reconstruct(observations)

    @cached_property
    def _observation_size(self) -> int:
        if type(self).observe is Task.observe:
            return self.encoder.size
        return self.observe(self.begin(np.random.default_rng(0), 1)).shape[1]

    def observation_space(self) -> Box:
        """One env's observation space: a flat float32 box, of ±1e6 if you override `observe`."""
        bound = self.encoder.bound if type(self).observe is Task.observe else OBSERVATION_BOUND
        return Box(-bound, bound, (self._observation_size,), np.float32)


add_checks(TaskProtocol, our_tasks_entries)
add_checks(TaskEpisodes, our_tasks_entries, exceptions={"advance": source_entries})
add_checks(TaskScoring, our_tasks_entries)
add_checks(Task, our_tasks_entries, exceptions={"observe": all_entries})
