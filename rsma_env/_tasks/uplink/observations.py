"""What the agents of the uplink see. Its slots hold the "minors" of the channels, and their "bound"."""

import numpy as np

from rsma_env._channels.source import ChannelSource
from rsma_env._kernels.uplink.features import FEATURE_BOUND, rank_users, write_features
from rsma_env._model.uplink import bounds_of, minors_at, users_of
from rsma_env._protocol.observations import Csi, Encoder
from rsma_env._types import Array, Slots

_HIGHEST_LEVEL = 120.0  # in bit/s/Hz. No channel that is accepted has more


def strongest_first(minors: Array) -> Array:
    """The users' numbers, (count, users)."""
    users = np.empty((len(minors), users_of(minors)), np.int64)
    rank_users(minors, users)
    return users


def listed_users(minors: Array, by_gain: bool) -> Array:
    """As agents meet them: from the strongest down, or as in the channels."""
    if by_gain:
        return strongest_first(minors)
    return np.tile(np.arange(users_of(minors), dtype=np.int64), (len(minors), 1))


def _prepare(slots: Slots) -> None:
    slots["minors"] = minors_at(slots["channels"], slots["snr_db"])
    slots["bound"] = bounds_of(slots["minors"])


def _minors_of_levels(levels: Array) -> Array:
    """A set's determinant is the sum of its subsets' minors, which is undone user by user."""
    count, sets = levels.shape
    sizes = np.array([members.bit_count() for members in range(sets)])
    minors = np.expm1(np.log(2.0) * levels * sizes)
    for user in range(users_of(levels)):
        halves = minors.reshape(count, sets >> (user + 1), 2, 1 << user)
        halves[:, :, 1] -= halves[:, :, 0]
    minors[:, 0] = 1.0
    return minors


class SetLevels(Encoder):
    """ln(bound), then for each set of users ln(level / bound), where the level is its sum rate for each member."""

    bound = FEATURE_BOUND

    def __init__(self, source: ChannelSource, by_gain: bool) -> None:
        super().__init__(source)
        self.by_gain = by_gain
        self._sets = 2**source.num_users
        self.size = (
            self._sets + 1 if by_gain else self._sets
        )  # so that a model's space tells whether it saw them sorted

    def prepare(self, slots: Slots) -> None:
        _prepare(slots)

    def _write(self, slots: Slots, observations: Array) -> None:
        write_features(slots["minors"], slots["bound"], listed_users(slots["minors"], self.by_gain), observations)
        observations[:, self._sets : self.size] = 0.0

    def reconstruct(self, observations: Array) -> Slots:
        """Without channels, which no rate needs. The minors hold the power, so the SNR is 0 dB."""
        logarithms = observations[:, : self._sets].astype(np.float64)
        logarithms[:, 1:] += logarithms[:, :1]
        minors = _minors_of_levels(np.exp(logarithms.clip(max=np.log(_HIGHEST_LEVEL))))
        return {"snr_db": np.zeros(len(minors)), "minors": minors, "bound": bounds_of(minors)}

    def _read(self, observations: Array) -> tuple[Array, Array]:
        raise NotImplementedError("The levels do not determine the channels.")


class UplinkCsi(Csi):
    def prepare(self, slots: Slots) -> None:
        _prepare(slots)


def self_first(slots: Slots, user: Array) -> Array:
    """The features with that user first and the others from the strongest down, then a 1 at its own rank."""
    minors = slots["minors"]
    count, sets = minors.shape
    ranked = strongest_first(minors)
    is_self = ranked == user[:, None]
    listed = np.column_stack([user, ranked[~is_self].reshape(count, ranked.shape[1] - 1)])
    observations = np.empty((count, sets + ranked.shape[1]), np.float32)
    write_features(minors, slots["bound"], listed, observations)
    observations[:, sets:] = is_self
    return observations


def own_snr(slots: Slots, user: Array) -> Array:
    """That user's received SNR at full power, in tens of dB, (count, 1)."""
    gains = np.take_along_axis(slots["minors"], 1 << user[:, None], axis=1)
    return np.log10(gains.clip(min=1e-30))
