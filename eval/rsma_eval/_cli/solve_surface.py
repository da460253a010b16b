"""What `rsma solve` does otherwise with a surface."""

import math
import warnings
from pathlib import Path
from typing import Any

from rsma_env import Allocation, LinkSet, open_links, solve_ris
from rsma_env import _checks as checks
from rsma_env._types import Array
from rsma_eval._arrays import Labels
from rsma_eval._cli import values
from rsma_eval._cli.options import Solve

_ENTRIES_AT_ONCE = 2**16  # users times antennas times elements: about a second's work


def has_surface(options: Solve) -> bool:
    surface = options.surface_options
    if bool(surface.incident) != bool(surface.reflected):
        raise checks.InputError("--incident and --reflected go together.")
    if not surface.incident and (surface.phase_bits is not None or surface.direct_link):
        raise checks.InputError("--phase-bits and --direct-link are for a surface. Give --incident and --reflected.")
    if surface.incident and options.method != "fast":
        raise checks.InputError(f"Only --method fast solves for a surface's phases, got {options.method}.")
    return bool(surface.incident)


def _hops(options: Solve) -> dict[str, dict[str, Any]]:
    words = {"incident": options.surface_options.incident, "reflected": options.surface_options.reflected}
    return {name: values.further_file(values.flag_of(name), given, options.file) for name, given in words.items()}


def hop_files(options: Solve) -> list[Path]:
    return [Path(hop["file"]) for hop in _hops(options).values()]


def read_links(options: Solve, keywords: dict[str, Any]) -> LinkSet:
    """`keywords` are the options of the direct link's file."""
    words = options.surface_options.direct_link
    has_direct = not words or checks.flag("--direct-link", values.keyword_value("--direct-link", words))
    if keywords and not has_direct:
        raise checks.InputError(
            f"{values.flag_of(next(iter(keywords)))} is for the direct link, which --direct-link False leaves unread. "
            "A hop's options follow its file, as KEY=VALUE."
        )
    hops = _hops(options)
    values.warn_of_lone_conjugate(options.file_options, hops)
    samples = open_links({"file": options.file, **keywords} if has_direct else None, **hops)
    samples.warn_if_weak()
    return samples


def kept_users(options: Solve) -> list[int] | None:
    return list(options.file_options.users) or _hops(options)["reflected"].get("users")


def samples_at_once(samples: LinkSet) -> int:
    return max(_ENTRIES_AT_ONCE // (samples.num_users * samples.num_antennas * samples.num_elements), 16)


def allocate(options: Solve, samples: LinkSet, rows: slice, snr_db: float, goal: dict[str, Any]) -> Allocation:
    bits = options.surface_options.phase_bits
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The surface is too weak")  # it has been said once, of the whole file
        return solve_ris(*samples.links(rows), snr_db, options.scheme, phase_bits=bits, **goal)


def _is_mirrored(samples: LinkSet) -> bool:
    """The output suits the stored values of the direct link, or without one those of the reflected link."""
    return ("reflected" if samples.direct is None else "channel") in samples.conjugated


def stored_phases(samples: LinkSet, phases: Array) -> Array:
    """conj(D + R·exp(jφ)·G) is made of the conjugated links and −φ."""
    return (math.tau - phases) % math.tau if _is_mirrored(samples) else phases


def formula(samples: LinkSet) -> str:
    """What the users receive, in terms of the values in the files and in the output."""
    is_mirrored = _is_mirrored(samples)

    def as_stored(name: str) -> str:
        return name if (name in samples.conjugated) == is_mirrored else f"conj({name})"

    channels = f"{as_stored('reflected')} diag(exp(j phases)) {as_stored('incident')}"
    if samples.direct is not None:
        channels = f"direct + {channels}"
    received = "y = H x" if is_mirrored or samples.means_hw else "y = conj(H) x"
    return f"{received} with H = {channels}"


def labels(options: Solve, samples: LinkSet) -> Labels:
    return {"phase_bits": options.surface_options.phase_bits or 0, "formula": formula(samples)}
