"""RSMA-Uplink-v0."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from rsma_env import _checks as checks
from rsma_env._kernels.uplink.minors import MAX_USERS
from rsma_env._model.uplink import (
    UplinkAllocation,
    allocation_of,
    best_t,
    lowest_rates,
    stream_rates_of,
    user_rates_of,
)
from rsma_env._protocol.declarations import Chart, Reference, Reward
from rsma_env._protocol.task import Task
from rsma_env._tasks.max_min_pair import MMF_RATE
from rsma_env._tasks.uplink.actions import SplitAction, StreamsAction
from rsma_env._tasks.uplink.observations import SetLevels, UplinkCsi, listed_users, own_snr, self_first
from rsma_env._tasks.uplink.references import references_for
from rsma_env._types import Array, Slots

ACTIONS = ("streams", "split")
USER_VIEWS = ("all", "self_first", "own_snr")


class Uplink(Task):
    """2 to 8 users each split a message into two streams, which the base station decodes and cancels one by one.

    `snr_db` is each user's own budget.

    Action: four numbers for each user, or t alone, in Box(0, 1). See the keyword `action`.
    Observation: ln(bound), then ln(level / bound) for each set of users, where a set's level is its sum rate at full
        power over its size. Set S has the place Σ 2^k over its users k. `sort_users` adds a last 0. Or the channel and
        the SNR.
    Reward: the lowest user rate ("rate"), its "ratio" to the bound, or "regret", the rate minus the bound.
    Episode end: it terminates after its one slot. With a longer `episode_length` it is truncated.
    Info: mmf_rate, oracle_rate (the bound), regret = oracle_rate − mmf_rate, user_rates; for "split" oracle_t.

    Args:
        num_users: 2 to 8. By default that of the data.
        snr_db: each user's own budget over the noise, in dB: a number, or a range that is drawn from for each episode.
        action: "streams" (for each user its power, its split and a priority for each of its streams) or, for two
            users, "split" (t, the share of the first user's power that is decoded after the second user).
        sort_users: list the users from the strongest down, in the features and the action. Not with "csi" or "split".
        user_view: what each user of a team sees: "all" (the observation), "self_first" (the features with itself as
            the first user, then its rank) or "own_snr".
    """

    any_users = True
    defaults: ClassVar = {"num_users": 4, "num_antennas": 2}
    measure = MMF_RATE
    rewards: ClassVar = {
        "rate": Reward(),
        "ratio": Reward("oracle_rate", is_ratio=True),
        "regret": Reward("oracle_rate"),
    }
    interface_keywords = (*Task.interface_keywords, "action", "sort_users", "user_view")
    interface_values: ClassVar = {**Task.interface_values, "action": ACTIONS, "sort_users": (False, True)}
    gap_from = ("constant", "noma")
    remarks = ("The SNR is that of each user's own budget.",)
    gradient_model = "rsma_agents._tasks.uplink.model:UplinkModel"

    def __init__(
        self, *, action: str = "streams", sort_users: bool = False, user_view: str = "all", **keywords: Any
    ) -> None:
        if keywords.get("num_users") is not None:
            checks.integer("num_users", keywords["num_users"], 2, MAX_USERS)
        super().__init__(**keywords)
        users = self.source.num_users
        if users > MAX_USERS:
            raise checks.InputError(
                f"The uplink takes at most {MAX_USERS} users, but the channels have {users}. Give num_users to play "
                "them in groups."
            )
        self.action = checks.choice("action", action, ACTIONS)
        if action == "split" and users != 2:
            raise checks.InputError(f"action='split' is for two users, but there are {users}. Give num_users=2.")
        self.user_view = checks.choice("user_view", user_view, USER_VIEWS)
        has_features = self.observation == "features"
        self.sort_users = checks.flag("sort_users", sort_users) and has_features and action == "streams"

        self.encoder = SetLevels(self.source, self.sort_users) if has_features else UplinkCsi(self.source)
        self._kind = SplitAction() if action == "split" else StreamsAction(users, self.sort_users)
        self.action_names = self._kind.names
        self.team_actions = self._kind.team
        self.test_slots = 100_000 if users <= 4 else 10_000  # NOMA's search grows with the number of orders

    def _user_rates(self, slots: Slots, actions: Array) -> Array:
        minors = slots["minors"]
        return user_rates_of(stream_rates_of(minors, self._kind.streams(minors, actions)))

    def value(self, slots: Slots, actions: Array) -> Array:
        return lowest_rates(self._user_rates(slots, actions), slots["bound"])

    def info(self, slots: Slots, actions: Array) -> dict[str, Array]:
        user_rates = self._user_rates(slots, actions)
        bound = slots["bound"].copy()
        rates = lowest_rates(user_rates, bound)
        info = {"mmf_rate": rates, "oracle_rate": bound, "regret": bound - rates, "user_rates": user_rates}
        if self.action == "split":
            info["oracle_t"] = best_t(slots["minors"])
        return info

    def allocation(self, slots: Slots, actions: Array) -> UplinkAllocation:  # type: ignore[override]
        minors = slots["minors"]
        return allocation_of(minors, slots["snr_db"], self._kind.streams(minors, actions))

    def in_channel_order(self, slots: Slots, actions: Array) -> Array:
        return self._kind.in_channel_order(slots["minors"], actions)

    def references(self) -> dict[str, Reference]:
        return references_for(self._kind)

    def team_observations(self, slots: Slots) -> dict[str, Array]:
        if self.user_view == "all":
            return {}
        view = self_first if self.user_view == "self_first" else own_snr
        users = listed_users(slots["minors"], self.sort_users)
        return {name: view(slots, users[:, place]) for place, name in enumerate(self.team_actions)}

    def chart(self, played: Sequence[tuple[Slots, Array | None]]) -> Chart:
        """A bar for each stream, in the order of decoding. Stream "2b" is the second user's second."""
        slot, action = played[-1]
        level = f"bound {slot['bound'][0]:.4f}, at {slot['snr_db'][0]:.1f} dB"
        if action is None:
            order = np.arange(2 * self.source.num_users)
            rates = np.zeros(len(order))
            title = f"Nothing is sent yet; {level}"
        else:
            sent = self.allocation(slot, action)
            order = sent.order[0]
            rates = sent.stream_rates[0].ravel()
            title = f"Streams as decoded: max-min-fair rate {sent.mmf_rate[0]:.4f}, {level}"
        names = np.array([f"{stream // 2 + 1}{'ab'[stream % 2]}" for stream in order])
        series = {"this stream": rates[order], "the user's other stream": rates[order ^ 1]}
        return Chart(title, "stream", "bit/s/Hz", names, series, bars=True)
