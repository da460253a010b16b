"""What Stable-Baselines3 and sb3-contrib save: a model's zip, and the statistics of a `VecNormalize`."""

import importlib
import importlib.util
import json
import pickle
import re
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rsma_env._checks import InputError

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

# Algorithms that share a class of policy differ in a setting that only one of them saves.
_MARKS = {"PPO": "clip_range", "TRPO": "cg_max_steps"}
_CONTRIB = "sb3_contrib"


def _require_trust(path: Path, allow_pickle: bool) -> None:
    if not allow_pickle:
        raise InputError(
            f"Loading {path} unpickles it, which can run any code. If you trust it, add allow_pickle=True "
            "(--allow-pickle). A run folder needs no such flag."
        )


def _algorithms() -> list[type["BaseAlgorithm"]]:
    libraries = [importlib.import_module("stable_baselines3")]
    if importlib.util.find_spec(_CONTRIB):
        libraries.append(importlib.import_module(_CONTRIB))
    algorithms = []
    for library in libraries:
        # Backwards, so that PPO comes before A2C, and TD3 before DDPG, as the likelier of two that fit.
        for name in sorted(library.__all__, reverse=True):
            exported = getattr(library, name)
            if hasattr(exported, "policy_aliases"):
                algorithms.append(exported)
    return algorithms


def _algorithm_of(policy_class: type, saved: dict[str, Any]) -> type["BaseAlgorithm"] | None:
    """A zip does not name its algorithm, but its policy's nearest known ancestor belongs to few."""
    algorithms = _algorithms()
    for ancestor in policy_class.__mro__:
        fitting = [one for one in algorithms if ancestor in one.policy_aliases.values()]
        if fitting:
            marked = [one for one in fitting if _MARKS.get(one.__name__) in saved]
            unmarked = [one for one in fitting if one.__name__ not in _MARKS]
            likeliest = marked or unmarked or fitting
            return likeliest[0]
    return None


def _saved_settings(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        saved["policy_class"]["__module__"]  # raises unless it is there
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError):
        raise InputError(f"{path} is not a zip that an SB3 model's save() wrote, or it is damaged.") from None
    return dict(saved)


def load_zip(path: Path, allow_pickle: bool) -> "BaseAlgorithm":
    _require_trust(path, allow_pickle)
    from stable_baselines3.common.save_util import json_to_data  # here, since it loads torch

    saved = _saved_settings(path)
    module = str(saved["policy_class"]["__module__"])
    if module.startswith(_CONTRIB) and not importlib.util.find_spec(_CONTRIB):
        raise InputError(f"{path} holds a model of sb3-contrib, which is not installed: pip install sb3-contrib")
    try:
        policy_class = json_to_data(json.dumps({"policy_class": saved["policy_class"]}))["policy_class"]
        algorithm = _algorithm_of(policy_class, saved)
        model = None if algorithm is None else algorithm.load(path, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise InputError(
            f"{path} holds a policy from {module} that does not load here ({error}). Load it yourself, with the "
            "library and the versions that saved it, and pass the model."
        ) from error
    if model is None:
        raise InputError(
            f"{path} holds a {policy_class.__name__}, which belongs to no algorithm of SB3 or sb3-contrib. "
            "Load it yourself, and pass the model."
        )
    return model


def load_statistics(path: Path, allow_pickle: bool) -> object:
    """Whatever the file holds, which the caller has to check."""
    _require_trust(path, allow_pickle)
    try:
        return pickle.loads(path.read_bytes())
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"{path} is not a file of VecNormalize.save that loads here: {error!r}.") from None


def statistics_beside(path: Path) -> Path | None:
    """RL Zoo keeps them in a folder named after the env; SB3's checkpoints have theirs beside them."""
    places = [path.with_suffix("") / "vecnormalize.pkl"]
    checkpoint = re.fullmatch(r"(.+)_(\d+_steps)", path.stem)
    if checkpoint:
        prefix, steps = checkpoint.groups()
        places.insert(0, path.with_name(f"{prefix}_vecnormalize_{steps}.pkl"))
    if checkpoint or path.stem == "best_model":
        in_folders = list(path.parent.glob("*/vecnormalize.pkl"))
        if len(in_folders) == 1:
            places += in_folders
    return next((place for place in places if place.is_file()), None)


def zoo_wrapper_warnings(path: Path) -> list[str]:
    """RL Zoo's config beside a zip tells if it was trained through wrappers."""
    sentences = []
    for config in path.parent.glob("*/config.yml"):
        named = re.search(r"\b(vec_)?env_wrapper\b", config.read_text(encoding="utf-8", errors="replace"))
        if named:
            sentences.append(
                f"{config} names an {named[0]}, which is not applied to {path}. If it changes observations or "
                "actions, give it as wrap= (--wrap MODULE:FUNCTION)."
            )
    return sentences
