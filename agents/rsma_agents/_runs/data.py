"""Keeping a channel file's training, validation and test samples apart."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from rsma_agents._runs.fingerprints import fingerprints, has_same_rows, holds_seen_samples
from rsma_agents._storage import file_hash
from rsma_env import ChannelSet
from rsma_env._checks import InputError


@dataclass(frozen=True)
class Overlap:
    """What some samples share with data that went into an agent.

    Attributes:
        kind: "same" samples; the same but "rescaled"; the same "file" read another way; or channels that seem to be
            in a "copy".
        test_start: the first row that training left alone. None if its split does not hold for these samples.
    """

    kind: Literal["same", "rescaled", "file", "copy"]
    test_start: int | None = None


def find_overlap(samples: ChannelSet, hashes: Mapping[str, Any], data: Mapping[str, Any]) -> Overlap | None:
    """`hashes` has the "sha256" of the samples' file, or None, and their own as "pairs_sha256"."""
    has_same_entries = hashes["pairs_sha256"] == data["pairs_sha256"]  # which says nothing of their shape
    if has_same_rows(samples, data):
        test_start, _ = data["split"]["test"]
        return Overlap("same" if has_same_entries else "rescaled", test_start)
    if has_same_entries or hashes["sha256"] == data["sha256"]:
        return Overlap("file")
    if holds_seen_samples(samples, data):
        return Overlap("copy")
    return None


def data_keywords_of(data: Mapping[str, Any]) -> list[str]:
    """The env's keywords that a run's `data` was read from."""
    return list(data.get("links", ["channel"]))


def telling_records(data: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Data of several keywords is known by each of them, so also where it comes again beside other links."""
    if "links" not in data:
        return [dict(data)]
    return [{"keyword": name, **link} for name, link in data["links"].items() if "split" in link]


def describe_data(files: Mapping[str, str], samples: ChannelSet, holdout: float) -> dict[str, Any]:
    """A run's `data`. `files` has the path of each keyword that was given."""
    each = samples.as_keywords()
    if list(each) == ["channel"]:
        return describe_split(files["channel"], samples, holdout)

    path = next(iter(files.values()))
    split = _split(path, samples, holdout)
    parts = samples.telling_parts()
    links = {}
    for name, link in each.items():
        told = describe_split(files.get(name, path), parts[name], holdout) if name in parts else {}
        links[name] = told | {"sha256": file_hash(files.get(name, path)), "pairs_sha256": link.digest()}
    whole = {"pairs_sha256": samples.digest(), "pairs": len(samples), "users": samples.num_users, "holdout": holdout}
    return whole | {"split": split, "links": links}


def _split(path: str, samples: ChannelSet, holdout: float) -> dict[str, list[int]]:
    """Contiguous blocks, because neighbours in a measured file are near copies of each other."""
    total = len(samples)
    held = max(round(total * holdout / 2.0), 1)
    validation_start = total - 2 * held
    test_start = total - held
    if validation_start < 1:
        raise InputError(
            f"{path} gives {total} {samples.noun} of channels, too few to train on after holdout={holdout:g} "
            "has set aside a validation and a test part."
        )
    return {"train": [0, validation_start], "validation": [validation_start, test_start], "test": [test_start, total]}


def describe_split(path: str, samples: ChannelSet, holdout: float) -> dict[str, Any]:
    split = _split(path, samples, holdout)
    return {
        "sha256": file_hash(path),
        "pairs_sha256": samples.digest(),
        "pairs": len(samples),
        "users": samples.num_users,
        "holdout": holdout,
        "split": split,
        **fingerprints(samples, samples.part(*split["train"])),
    }
