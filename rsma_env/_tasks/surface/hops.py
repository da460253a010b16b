"""Where the two hops through the surface come from."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.links import LinkSet
from rsma_env._channels.matching import open_links
from rsma_env._channels.model import ChannelModel, complex_normal
from rsma_env._channels.samples import ChannelSet
from rsma_env._channels.spec import as_mapping
from rsma_env._kernels.surface.line_of_sight import add_line_of_sight
from rsma_env._model.surface import MAX_ELEMENTS
from rsma_env._types import Array, Slots

HOPS = ("incident", "reflected")
USUAL_ELEMENTS = 32
USUAL_ELEMENT_GAIN_DB = -25.0
USUAL_K_FACTOR = 10.0


class RicianHops:
    """Both hops are Rician. Each angle is uniform on ±90° for an episode, and the scatter is new in each slot."""

    incident_db = 0.0  # the incident link's gain

    def __init__(self, elements: int | None, gain_db: float | None, k_factor: float | None) -> None:
        self.elements = checks.integer(
            "num_elements", USUAL_ELEMENTS if elements is None else elements, 1, MAX_ELEMENTS
        )
        gain_db = USUAL_ELEMENT_GAIN_DB if gain_db is None else gain_db
        self.gain_db = checks.number("element_gain_db", gain_db, -checks.MAX_DB, checks.MAX_DB)
        self.k_factor = checks.number("surface_k_factor", USUAL_K_FACTOR if k_factor is None else k_factor, 0.0, 1e12)
        self.total_gain_db = self.gain_db + 10.0 * math.log10(self.elements)  # of all elements, at random phases

    def begin(self, rng: np.random.Generator, slots: Slots) -> Slots:
        count, users, _ = slots["channels"].shape
        scene = {"surface_sines": np.sin(rng.uniform(-0.5 * math.pi, 0.5 * math.pi, (count, 2 + users)))}
        return scene | self.advance(rng, slots | scene)

    def advance(self, rng: np.random.Generator, slots: Slots) -> Slots:
        count, users, antennas = slots["channels"].shape
        incident = complex_normal(rng, (count, self.elements, antennas))
        reflected = complex_normal(rng, (count, users, self.elements))
        add_line_of_sight(slots["surface_sines"], self.k_factor, 10.0 ** (self.gain_db / 20.0), incident, reflected)
        return {"incident": incident, "reflected": reflected}


class GivenHops:
    """Both hops are rows of the user's data, and so may the direct link be."""

    k_factor = None

    def __init__(self, samples: LinkSet, elements: int | None, gain_db: float | None, k_factor: float | None) -> None:
        if k_factor is not None:
            raise checks.InputError(
                "surface_k_factor is for the modelled surface, which incident and reflected replace."
            )
        self.samples = samples
        self.elements = samples.num_elements
        if elements is not None and checks.integer("num_elements", elements, 1, MAX_ELEMENTS) != self.elements:
            raise checks.InputError(f"num_elements is {elements}, but incident and reflected have {self.elements}.")
        gain_db = 0.0 if gain_db is None else gain_db  # data has gains of its own
        self.gain_db = checks.number("element_gain_db", gain_db, -checks.MAX_DB, checks.MAX_DB)
        self.total_gain_db = self.gain_db + samples.surface_gain_db
        self.incident_db = samples.incident.level_db

    def random_rows(self, rng: np.random.Generator, count: int) -> Array:
        return rng.integers(len(self.samples), size=count, dtype=np.int64)

    def take(self, rows: Array | slice) -> Slots:
        direct, incident, reflected = self.samples.links(rows)
        if self.gain_db:
            reflected *= 10.0 ** (self.gain_db / 20.0)
        hops = {"incident": incident, "reflected": reflected}
        return hops if self.samples.direct is None else hops | {"channels": direct}


def _is_model(channel: object) -> bool:
    channel = as_mapping(channel)
    if isinstance(channel, dict):
        return "model" in channel
    return isinstance(channel, ChannelModel | type) and not isinstance(channel, ChannelSet)


def given_links(keywords: Mapping[str, Any]) -> LinkSet | None:
    """The user's own links among a task's keywords. None if the surface is modelled."""
    channel = keywords.get("channel")
    missing = [name for name in HOPS if keywords.get(name) is None]
    if len(missing) == 1:
        raise checks.InputError(f"incident and reflected replace the modelled surface together. Give {missing[0]} too.")
    if missing and isinstance(channel, LinkSet):
        raise checks.InputError("channel is the direct link alone. Give a set of all three as **links.as_keywords().")
    if missing:
        return None
    return open_links(None if _is_model(channel) else channel, keywords["incident"], keywords["reflected"])
