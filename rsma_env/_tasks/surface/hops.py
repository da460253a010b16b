"""Where the two hops through the surface come from."""

import math

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.model import complex_normal
from rsma_env._kernels.surface.line_of_sight import add_line_of_sight
from rsma_env._model.surface import MAX_ELEMENTS
from rsma_env._types import Slots

USUAL_ELEMENTS = 32
USUAL_ELEMENT_GAIN_DB = -25.0
USUAL_K_FACTOR = 10.0


class RicianHops:
    """Both hops are Rician. Each angle is uniform on ±90° for an episode, and the scatter is new in each slot."""

    def __init__(self, elements: int | None, gain_db: float | None, k_factor: float) -> None:
        self.elements = checks.integer(
            "num_elements", USUAL_ELEMENTS if elements is None else elements, 1, MAX_ELEMENTS
        )
        gain_db = USUAL_ELEMENT_GAIN_DB if gain_db is None else gain_db
        self.gain_db = checks.number("element_gain_db", gain_db, -checks.MAX_DB, checks.MAX_DB)
        self._k_factor = checks.number("surface_k_factor", k_factor, 0.0, 1e12)

    def begin(self, rng: np.random.Generator, slots: Slots) -> Slots:
        count, users, _ = slots["channels"].shape
        scene = {"surface_sines": np.sin(rng.uniform(-0.5 * math.pi, 0.5 * math.pi, (count, 2 + users)))}
        return scene | self.advance(rng, slots | scene)

    def advance(self, rng: np.random.Generator, slots: Slots) -> Slots:
        count, users, antennas = slots["channels"].shape
        incident = complex_normal(rng, (count, self.elements, antennas))
        reflected = complex_normal(rng, (count, users, self.elements))
        add_line_of_sight(slots["surface_sines"], self._k_factor, 10.0 ** (self.gain_db / 20.0), incident, reflected)
        return {"incident": incident, "reflected": reflected}
