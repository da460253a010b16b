"""Recipes that train in a fraction of a second."""

SMALL = {"steps": 2048, "n_envs": 64, "batch_size": 128, "checkpoints": 4, "validation_episodes": 500}
SMALL_FLAGS = ["--episodes", "500", "--set", *(f"{key}={value}" for key, value in SMALL.items())]


def small(algorithm):
    return SMALL if algorithm == "ppo" else SMALL | {"learning_starts": 256, "buffer_size": 1280}
