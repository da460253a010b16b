"""RSMA-RIS-v0."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box

from rsma_env import _checks as checks
from rsma_env._channels.links import LinkSet
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch
from rsma_env._model.link import stream_powers
from rsma_env._model.score import PrecoderAllocation
from rsma_env._model.structured import RawBeams, Sent, StructuredBeams, gram_of
from rsma_env._model.surface import checked_phase_bits, quantised, with_phases
from rsma_env._protocol.declarations import Chart, Reference
from rsma_env._protocol.observations import Encoder
from rsma_env._protocol.traits import channel_traits
from rsma_env._tasks.downlink.actions import Numbers, raw_numbers, structured_numbers
from rsma_env._tasks.downlink.task import Downlink, other_objective_warning
from rsma_env._tasks.surface.hops import HOPS, GivenHops, RicianHops, given_links
from rsma_env._tasks.surface.observations import PartedFeatures, RawLinks
from rsma_env._tasks.surface.references import References
from rsma_env._tasks.surface.source import SurfaceSource, links_of
from rsma_env._types import Array, Slots

ACTIONS = ("structured", "phases", "precoders")
_OF_THE_HOPS = ("num_users", "num_antennas", "num_elements", "element_gain_db", "surface_k_factor")
_USUAL_TEST_SLOTS = 2000
_USUAL_WORK = 4**2 * 4 * 32  # the joint solver's, which grows about as users² · antennas · elements
_FEWEST_TEST_SLOTS = 100


class Surface(Downlink):
    """Set a reconfigurable surface's phases, and serve 2 to 16 users by rate splitting on the channels that result.

    Action: one angle in [−π, π] for each element, and then the precoders' numbers. See the keyword `action`.
    Observation: the three links and the SNR, or features. Then the weights over their mean less 1, the minimum rates,
        0 for max-min or else 1, log₂(users / 4) and log₂(antennas / 4).
    Reward: as in RSMA-MultiUser-v0.
    Episode end: it terminates after its one slot. With a longer `episode_length` it is truncated.
    Info: as in RSMA-MultiUser-v0.

    Args:
        channel: the direct link: a fading model, an array (samples, users, antennas) or a file. Rayleigh by default.
        direct_link: False blocks it.
        incident: your own link from the base station to the surface: an array (samples, elements, antennas), or a
            file with its options, as in: FILE variable=G axes=element,antenna,sample conjugate=true.
        reflected: your own link from the surface to the users, (samples, users, elements), given likewise. Row i of
            each link is one sample.
        num_elements: 1 to 1024. 32 by default, or that of the data.
        element_gain_db: the mean power gain of one element's whole path. It scales the reflected link. −25 by
            default, and 0 for your own links.
        surface_k_factor: the Rician factor of both modelled hops (linear, not dB). 10 by default.
        phase_bits: b from 1 to 8, to round the phases to multiples of 2π/2ᵇ.
        action: "structured" (offsets from the aligned phases, then the structured action of RSMA-MultiUser-v0),
            "phases" (absolute phases, then the same) or "precoders" (absolute phases, then raw precoders).
        observation: "csi" (the three links) or, for action="structured", "features" (for each element an offset that
            parts the users, and a few numbers on the channels that half of those offsets make).
    """

    source: SurfaceSource
    interface_keywords = (*Downlink.interface_keywords, "action")
    interface_values: ClassVar = {**Downlink.interface_values, "observation": ("csi", "features"), "action": ACTIONS}
    goal_keywords = (*Downlink.goal_keywords, "direct_link", "phase_bits")
    data_keywords = HOPS
    none_keywords = (*Downlink.none_keywords, "phase_bits", *HOPS)
    keyword_labels: ClassVar = {
        **Downlink.keyword_labels,
        "num_elements": "elements of the surface",
        "element_gain_db": "gain of an element's path (dB)",
        "phase_bits": "bits of a phase",
    }
    refused_keywords: ClassVar = {
        **Downlink.refused_keywords,
        "csit_error": "With a surface the transmitter knows all three links. RSMA-MultiUser-v0 has an estimate.",
    }
    gap_from = ("constant", "aligned")
    gradient_model = "rsma_agents._tasks.surface.model:SurfaceModel"

    def __init__(
        self,
        *,
        direct_link: bool = True,
        incident: Any = None,
        reflected: Any = None,
        num_elements: int | None = None,
        element_gain_db: float | None = None,
        surface_k_factor: float | None = None,
        phase_bits: int | None = None,
        action: str = "structured",
        **keywords: Any,
    ) -> None:
        self.action = checks.choice("action", action, ACTIONS)
        self.phase_bits = checked_phase_bits(phase_bits)
        samples = self.open_data_keywords({**keywords, "incident": incident, "reflected": reflected})
        surface = (num_elements, element_gain_db, surface_k_factor)
        hops = RicianHops(*surface) if samples is None else GivenHops(samples, *surface)
        super().__init__(hops=hops, direct_link=direct_link, **keywords)
        if self.observation == "features" and action != "structured":
            raise checks.InputError(f"action={action!r} needs observation='csi': the features hide the links' phases.")

        self._beams = self._action_map()
        self.test_slots = self._affordable_slots()
        sizes = np.log2([self.source.num_users / 4, self.source.num_antennas / 4])  # for agents that play any size
        self._terms = np.concatenate([self._objective_terms(), sizes])

    @classmethod
    def _encoders(cls) -> Mapping[str, type[Encoder]]:
        return {"csi": RawLinks, "features": PartedFeatures}

    @classmethod
    def open_data_keywords(cls, keywords: Mapping[str, Any]) -> LinkSet | None:
        channel = keywords.get("channel")
        return given_links({**keywords, "channel": cls.defaults.get("channel") if channel is None else channel})

    @classmethod
    def keywords_superseded(cls, inherited: Mapping[str, Any], keywords: Mapping[str, Any]) -> Collection[str]:
        was_modelled = inherited.get("reflected") is None
        is_modelled = keywords.get("reflected") is None
        return () if was_modelled == is_modelled else _OF_THE_HOPS

    def _open_source(self, keywords: Mapping[str, Any]) -> SurfaceSource:
        return SurfaceSource(self.defaults, **keywords)

    def _action_map(self) -> RawBeams | StructuredBeams:
        source = self.source
        angle = "offset" if self.action == "structured" else "phase"
        names = tuple(f"element {n + 1}'s {angle}" for n in range(source.num_elements))
        is_raw = self.action == "precoders"
        beams = raw_numbers(source.num_users, source.num_antennas) if is_raw else structured_numbers(source.num_users)
        self._declare_action(Numbers.within(names, -math.pi, math.pi).then(beams))
        places = range(len(self.action_names))
        self.action_periodic = [place < source.num_elements for place in places]
        self.team_actions = {"station": places[source.num_elements :], "surface": places[: source.num_elements]}
        return RawBeams(self.goal) if is_raw else StructuredBeams(self.goal)

    def _affordable_slots(self) -> int:
        source = self.source
        work = source.num_users**2 * source.num_antennas * source.num_elements / _USUAL_WORK
        if self.phase_bits:
            work *= 8.0
        if not self.goal.is_ideal or self.min_rates.any():
            work *= 3.0
        return max(round(_USUAL_TEST_SLOTS / max(work, 1.0)), _FEWEST_TEST_SLOTS)

    def observation_space(self) -> Box:
        bound = max(self.encoder.bound, float(self._terms.max()))
        return Box(-bound, bound, (self.encoder.size + len(self._terms),), np.float32)

    def observe(self, slots: Slots) -> Array:
        observations = self.encoder.observe(slots, spare=len(self._terms))
        observations[:, self.encoder.size :] = self._terms
        return observations

    @classmethod
    def observation_warning(cls, keywords: Mapping[str, Any], observations: Array) -> str:
        if cls is not Surface:  # a subclass may observe other things, or set the objective itself
            return ""
        return other_objective_warning(keywords["objective"], observations[:, -3])  # the two sizes follow it

    def reconstruct(self, observations: Array) -> Slots:
        return self.encoder.reconstruct(observations)

    def _phases(self, slots: Slots, actions: Array) -> Array:
        """What the surface is set to, up to whole turns."""
        phases = actions[:, : self.source.num_elements]
        if self.action == "structured":
            phases = phases + slots["aligned_phases"]
        return quantised(phases, self.phase_bits) if self.phase_bits else phases

    def _send_on(self, channels: Array, snr_db: Array, actions: Array, with_precoders: bool) -> Sent:
        made = {"channels": channels, "snr_db": snr_db} | gram_of(channels, snr_db)
        return self._beams.send(made, actions[:, self.source.num_elements :], with_precoders)

    def _send(self, slots: Slots, actions: Array, with_precoders: bool = False) -> Sent:
        channels = links_of(slots).channels(self._phases(slots, actions))
        return self._send_on(channels, slots["snr_db"], actions, with_precoders)

    def allocation(self, slots: Slots, actions: Array) -> Allocation:
        phases = self._phases(slots, actions)
        channels = links_of(slots).channels(phases)
        sent = self._send_on(channels, slots["snr_db"], actions, with_precoders=True)
        batch = Batch(channels, slots["snr_db"], True)
        allocation = PrecoderAllocation(batch, sent.precoders, self.goal.for_all(len(actions)))
        return with_phases(allocation, quantised(phases, self.phase_bits))

    def references(self) -> dict[str, Reference]:
        return References(self.goal, self.phase_bits).all()

    def familiarity_traits(self, slots: Slots) -> dict[str, Array]:
        links = links_of(slots)
        channels = links.channels(slots["aligned_phases"])
        gains = stream_powers(channels).sum(1)
        through_surface = stream_powers(channels - links.direct).sum(1) / np.where(gains > 0.0, gains, np.nan)
        traits = channel_traits({"channels": channels, "snr_db": slots["snr_db"]}, False)
        return traits | {"the surface's part of the gain": through_surface}

    def chart(self, played: Sequence[tuple[Slots, Array | None]]) -> Chart:
        slot, action = played[-1]
        if action is None:
            title = "The aligned phases"
            phases = slot["aligned_phases"]
        else:
            title = "The surface's phases"
            phases = self._phases(slot, action)
        elements = np.arange(1, self.source.num_elements + 1, dtype=np.int64)
        surface = Chart(title, "element", "radians", elements, {"": quantised(phases, self.phase_bits)[0]})
        return replace(super().chart(played), below=surface)
