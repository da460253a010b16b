"""Draw the picture of each task's page: the env's own rendering, after the shipped agent has played one episode."""

import argparse
from pathlib import Path
from typing import NamedTuple

import gymnasium
from PIL import Image

import rsma_agents

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
COLOURS = 64  # enough for smooth letters, in a third of the bytes


class Scene(NamedTuple):
    env_id: str
    seed: int  # of an episode that shows clearly what the task is about
    snr_db: float


SCENES = {
    "power-split": Scene("RSMA-PowerSplit-v0", 1, 20),
    "imperfect-csit": Scene("RSMA-ImperfectCSIT-v0", 0, 20),
    "beamforming": Scene("RSMA-Beamforming-v0", 1, 10),
    "multi-user": Scene("RSMA-MultiUser-v0", 0, 20),
    "surface": Scene("RSMA-RIS-v0", 1, 20),
    "uplink": Scene("RSMA-Uplink-v0", 0, 20),
    "battery": Scene("RSMA-Battery-v0", 0, 10),
    "queues": Scene("RSMA-Queues-v0", 0, 10),
}


def last_frame(scene: Scene) -> Image.Image:
    env = gymnasium.make(f"rsma_env:{scene.env_id}", snr_db=scene.snr_db, render_mode="rgb_array")
    agent = rsma_agents.load(scene.env_id)
    observation, _ = env.reset(seed=scene.seed)
    terminated = False
    while not terminated:
        action, _ = agent.predict(observation, deterministic=True)
        observation, _, terminated, _, _ = env.step(action)
    return Image.fromarray(env.render())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pages", nargs="+", choices=SCENES, default=SCENES, help="by default, all")
    parser.add_argument("--out", type=Path, default=FOLDER, help="the folder to write to")
    arguments = parser.parse_args()

    arguments.out.mkdir(parents=True, exist_ok=True)
    for page in arguments.pages:
        path = arguments.out / f"{page}.png"
        last_frame(SCENES[page]).quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
        print(path)


if __name__ == "__main__":
    main()
