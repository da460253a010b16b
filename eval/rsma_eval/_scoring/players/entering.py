"""From one agent to its player: through which wrappers it plays, and how it is called."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from rsma_agents import Agent, OnnxModel, Sb3Model, TrainedAgent, random_stream
from rsma_agents._internal import SpacesDifferError, Wrappers, rewrap
from rsma_env import Slots, Task
from rsma_env._checks import InputError
from rsma_env._internal import EpisodeServer
from rsma_env._types import Array
from rsma_eval._scoring.players.agent_players import MemorylessPlayer, RecurrentPlayer
from rsma_eval._scoring.players.batching import FIRST_CHECK, Batcher
from rsma_eval._scoring.players.calling import Predictor
from rsma_eval._scoring.players.given import Group
from rsma_eval._scoring.players.onnx_models import assumptions, check_fit, stated_view
from rsma_eval._scoring.players.player import Player
from rsma_eval._scoring.players.team import Team
from rsma_eval._scoring.players.team_player import TeamPlayer
from rsma_eval._scoring.players.training_env import live_model_notes, other_goal_notes
from rsma_eval._scoring.players.views import View, inherited_view_notes, misfit, misfit_error, own_view, possible_views
from rsma_eval._scoring.players.wrapped_player import WrappedPlayer
from rsma_eval._scoring.setting.setting import Setting

_GIVE_WRAP = "give them as wrap=, a function from our env to the wrapped one (--wrap MODULE:FUNCTION)"


class _Entry:
    """One member of a group, on its way to becoming a player."""

    def __init__(self, group: Group, member: Any, setting: Setting, is_alone: bool) -> None:
        self.name = group.name
        self.member = member
        self.setting = setting
        self.wrap = group.wrap_for(member)
        self.notes: list[str] = []
        self.is_sb3 = isinstance(member, Sb3Model)
        self.batched = True if self.is_sb3 or isinstance(member, TrainedAgent) else group.batched
        self.own_view = own_view(self.name, member, setting, is_alone) if isinstance(member, Agent) else None
        self.wrappers = self._choose_wrappers(group)
        self.predictor = Predictor(self.name, member)

    def _choose_wrappers(self, group: Group) -> Wrappers:
        """A model's own, unless it has none and the caller passed an env that has, and that is no other model's."""
        of_given_env = group.env_wrappers
        own = self.member.wrappers if self.is_sb3 else Wrappers()
        offered = of_given_env.names + of_given_env.hidden_names
        if not offered:
            return own
        keeps_plain_env = group.env_is_a_models and own.is_known
        if not (self.own_view or own.names or own.hidden_names or keeps_plain_env):
            return of_given_env
        unused = [name for name in offered if name not in own.names + own.hidden_names]
        if unused:
            self.notes.append(f"{self.name} plays as it was trained, without the given env's {', '.join(unused)}.")
        return own

    def player(self) -> Player:
        if self.own_view:
            self.notes += other_goal_notes(self.name, self.member, self.setting)
            if isinstance(self.member, TrainedAgent) and not self.wrap:
                self._require_its_actions(self.own_view.task)
            if self.member.reference and not self.wrap:
                return Player(self.own_view.task, self.member.reference, notes=self.notes)
        if self.is_sb3:
            self.notes += live_model_notes(self.name, self.member, self.setting)
        if self.wrappers.hidden_changing and not self.wrap:
            raise InputError(
                f"The wrappers of {self.name} ({', '.join(self.wrappers.hidden_names)}) change its observations or "
                f"actions, but live in another process. To score it, {_GIVE_WRAP}."
            )
        player = self._through_wrappers() if self._needs_its_wrappers() else self._in_batches()
        if not self.wrap:
            self._note_unseen_wrappers()
        player.notes = self.notes
        return player

    def _require_its_actions(self, task: Task) -> None:
        """The notes so far say which keywords differ from those of training."""
        problem = self.member.action_misfit(task)
        if problem:
            raise InputError(" ".join([f"{self.name} {problem}.", *self.notes, "Train an agent with these keywords."]))

    def _needs_its_wrappers(self) -> bool:
        has_other_normaliser = bool(self.wrappers.normalisers) and not self.is_sb3
        return bool(self.wrap) or has_other_normaliser or self.wrappers.must_run(self.setting.task.episode_length)

    def _views(self, with_reward: bool) -> Any:
        if isinstance(self.member, OnnxModel):
            return [stated_view(self.name, self.member, self.setting)]
        return [self.own_view] if self.own_view else possible_views(self.wrappers, self.setting, with_reward)

    def _note_view(self, view: View) -> None:
        if isinstance(self.member, OnnxModel):
            self.notes.append(assumptions(self.name, self.member, view))
        elif not self.own_view:
            self.notes += inherited_view_notes(self.name, view, self.wrappers, self.setting)

    def _note_wrappers(self, played: Wrappers, frozen_layers: list[Any], task: Task) -> None:
        names = played.names
        origin = self.member.origin if self.is_sb3 else ""
        if origin and not any("Normalize" in name for name in names):
            names = ["VecNormalize", *names]
        if names:
            frozen = ", frozen" if frozen_layers or origin else ""
            statistics = f", with the statistics of {origin}" if origin else ""
            self.notes.append(f"{self.name} plays through {', '.join(names)}{frozen}{statistics}.")

        if self.is_sb3:
            self.member.warn_of_lost_statistics(self.name, task, played)
        is_untrained = self.is_sb3 and not self.member.model.num_timesteps
        empty = [layer for layer in played.without_statistics if layer in frozen_layers]
        if empty and not origin and not is_untrained:
            warnings.warn(
                f"The {type(empty[0]).__name__} that {self.name} plays through has no statistics, so its figures are "
                "probably wrong. Give it those of training.",
                stacklevel=2,
            )

    def _warn_of_replaced(self, played: Wrappers) -> None:
        lost = [name for name in self.wrappers.names if name not in played.names]
        if lost:
            warnings.warn(
                f"{self.name} plays without its env's {', '.join(lost)}, since wrap= replaces that. To keep it, let "
                "wrap= return it too.",
                stacklevel=2,
            )

    def _note_unseen_wrappers(self) -> None:
        wrappers = self.wrappers
        if wrappers.hidden_names:
            warnings.warn(
                f"The wrappers of {self.name} ({', '.join(wrappers.hidden_names)}) live in another process and could "
                f"not be seen, so it plays without them. If they change what it sees or does, {_GIVE_WRAP}.",
                stacklevel=2,
            )
        elif self.is_sb3 and not wrappers.is_known:
            where = "its processes have ended" if wrappers.is_remote else "a saved model keeps no trace of its env"
            self.notes.append(
                f"Any wrappers of {self.name} could not be seen, nor the env that it was trained on, since {where}. "
                f"If it had some that change what it sees or does, {_GIVE_WRAP}."
            )
            self.member.warn_of_lost_wrappers()
        elif self.is_sb3 and not wrappers.settings:
            self.notes.append(
                f"The env inside the wrappers of {self.name} is not one of ours by its id, so what it does could not "
                f"be seen. If it holds one of ours and changes what the agent sees or does, {_GIVE_WRAP}."
            )

    # Through its wrappers

    def _server(self, view: View) -> EpisodeServer:
        setting = self.setting
        keywords = {**setting.keywords, **view.changes}
        rng = random_stream(setting.seed, "policy", 1)
        return EpisodeServer(view.task, setting.env_id, keywords, rng, has_snr_points=None not in setting.snr_points)

    def _through_wrappers(self) -> Player:
        statistics = self.member.statistics if self.is_sb3 else None
        problems = []
        for view in self._views(with_reward=True):
            server = self._server(view)
            try:
                envs, shared = rewrap(self.wrappers, server, self.wrap, statistics)
            except SpacesDifferError as error:
                problems.append(str(error))
                continue
            problem = misfit(
                self.member.model if self.is_sb3 else self.member, envs.observation_space, envs.action_space
            )
            if problem:
                problems.append(problem)
                continue
            played = Wrappers(envs)
            self._note_view(view)
            self._note_wrappers(played, played.frozen, view.task)
            if self.wrap:
                self._warn_of_replaced(played)
            if shared:
                self.notes.append(
                    f"{', '.join(shared)} could not be copied, so {self.name} played with your env's own."
                )
            return WrappedPlayer(self.name, self.setting.env_id, server, envs, self.predictor, bool(self.batched))
        raise misfit_error(self.name, problems[0], self.setting)

    # In batches

    def _fitting_view(self) -> View:
        problems = []
        agent = self.member.model if self.is_sb3 else self.member
        for view in self._views(with_reward=False):
            problems.append(misfit(agent, view.task.observation_space(), view.task.action_space()))
            if not problems[-1]:
                return view
        raise misfit_error(self.name, problems[0], self.setting)

    def _in_batches(self) -> Player:
        view = self._fitting_view()
        if isinstance(self.member, OnnxModel):
            check_fit(self.name, self.member, view, self.setting)
        self._note_view(view)
        task, env_id = view.task, self.setting.env_id
        model = replace(self.member, wrappers=self.wrappers) if self.is_sb3 else None

        def observe(slots: Slots) -> Array:
            return model.normalised(task.observe(slots)) if model else task.observe(slots)

        normalising = [layer for layer in self.wrappers.normalisers if layer.norm_obs]
        self._note_wrappers(self.wrappers, normalising, task)
        rng = np.random.default_rng(0)
        batcher = Batcher(self.predictor, task.action_size, self.batched)
        odd_length = task.observation_space().shape[0] + task.action_size + 1  # no other axis is this long
        batcher.settle(observe(task.begin(rng, odd_length)))
        if not (batcher.returns_state or self.predictor.watches_episodes):
            return MemorylessPlayer(self.name, env_id, task, observe, batcher)
        if self.batched is None:
            batcher(observe(task.begin(rng, FIRST_CHECK)))  # its only check, since later ones would disturb its memory
        if batcher.is_batched:
            return RecurrentPlayer(self.name, env_id, task, observe, self.predictor)
        self.notes += batcher.remarks(self.name)
        server = self._server(view)
        return WrappedPlayer(self.name, env_id, server, rewrap(Wrappers(), server).envs, self.predictor, False)


def enter(group: Group, member: Any, setting: Setting, is_alone: bool) -> Player:
    """`is_alone`: there is no other agent that the caller's observation or action keywords could be meant for."""
    if isinstance(member, Team):
        return TeamPlayer(group, member, setting)
    return _Entry(group, member, setting, is_alone).player()
