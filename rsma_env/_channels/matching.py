"""From three links as they were given to one set, in which row i of each is the same sample.

An option that drops samples or users, on whichever link it is given, drops them from all.
"""

from collections.abc import Mapping

import numpy as np

from rsma_env import _checks as checks
from rsma_env._channels.links import Hop, LinkSet
from rsma_env._channels.one_link import MATRICES, GivenLink, given_link
from rsma_env._channels.samples import ChannelSet
from rsma_env._checks import InputError
from rsma_env._files.blocked import unblocked_part
from rsma_env._files.load import pick_users, scale_to_unit_gain
from rsma_env._files.wording import counted, summary
from rsma_env._model.surface import MAX_ELEMENTS, require_agreement
from rsma_env._types import Array

Given = Mapping[str, GivenLink]  # by keyword
_TITLES = {"channel": "direct", "incident": "incident", "reflected": "reflected"}


def _is_shared(name: str, links: Given) -> bool:
    return name == "incident" and len(links[name].values) == 1 < len(links["reflected"].values)


def _with_users(links: Given) -> list[GivenLink]:
    return [link for name, link in links.items() if name != "incident"]


def _is_asked(option: str, links: Given) -> bool:
    return any(option in link.options for link in links.values())


def _check_sizes(links: Given) -> None:
    require_agreement({_TITLES[name]: link.values.shape for name, link in links.items()})
    _, elements, antennas = links["incident"].values.shape
    checks.integer("The number of elements", elements, 1, MAX_ELEMENTS)
    checks.integer("The number of antennas", antennas, 1, checks.MAX_ANTENNAS)
    reflected = links["reflected"].values
    for name, link in links.items():
        if len(link.values) != len(reflected) and not _is_shared(name, links):
            raise InputError(
                f"{_TITLES[name]} and reflected must have the same number of samples, but have {len(link.values):,} "
                f"and {len(reflected):,}: they were read as {link.values.shape} and {reflected.shape}. Row i of each "
                "link is one sample, and only the incident link may have one row for all."
            )


def _folded_axes(name: str, link: GivenLink) -> list[tuple[str, int]]:
    axes = link.loaded.axes if link.loaded else []
    folded = [axis for axis in axes if axis.name not in (*MATRICES[name], "reim") and axis.index is None]
    return [(axis.name, axis.size or 1) for axis in folded if axis.size != 1]


def _check_folding(links: Given) -> None:
    """Several axes that fold into samples give the same rows only if they stand in the same order."""
    folded = {name: _folded_axes(name, link) for name, link in links.items()}
    several = [(name, axes) for name, axes in folded.items() if len(axes) > 1]
    for name, axes in several[1:]:
        first, first_axes = several[0]
        names, sizes = zip(*axes, strict=True)
        first_names, first_sizes = zip(*first_axes, strict=True)
        has_moved = any(one in first_names and first_names.index(one) != names.index(one) for one in names)
        if sizes != first_sizes or has_moved:
            raise InputError(
                f"{_TITLES[first]} has its samples along {dict(first_axes)} and {_TITLES[name]} along {dict(axes)}, so "
                "their rows would not match. Save those axes in one order, or take one index of them, as in name=0."
            )


def _keep_users(links: Given) -> None:
    picks = [link.options["users"] for link in _with_users(links) if "users" in link.options]
    if not picks:
        return
    for link in _with_users(links):
        link.values = pick_users(link.values, link.options.get("users", picks[0]))
    if list(picks[0]) != list(picks[-1]):
        raise InputError(
            f"direct and reflected must keep the same users, got {checks.show(picks[0])} and {checks.show(picks[-1])}."
        )


def _keep_samples(links: Given, kept: Array) -> None:
    for link in [link for name, link in links.items() if not _is_shared(name, links)]:
        link.values = link.values[kept]


def _drop_nan(links: Given) -> str:
    """Returns what to tell of it."""
    count = len(links["reflected"].values)
    is_sound = np.ones(count, dtype=bool)
    for name, link in links.items():
        if not link.loaded:  # an array has been checked
            continue
        finite = np.asarray(np.isfinite(link.values).all(axis=(1, 2)))
        if not finite.all() and not (_is_asked("drop_nan", links) and finite.any()):
            remedy = " Drop them from all links with its option drop_nan=true." if finite.any() else ""
            raise InputError(
                f"{name}: {np.count_nonzero(~finite)} of {len(finite)} samples hold NaN, infinity or an empty cell, "
                f"the first at index {finite.argmin()}.{remedy}"
            )
        is_sound &= finite
    if is_sound.all():
        return ""
    if not is_sound.any():
        raise InputError("Every sample holds NaN in one of its links, so drop_nan leaves none.")
    _keep_samples(links, is_sound)
    return f" Dropped from all links for NaN: {counted(int(np.count_nonzero(~is_sound)), 'sample')}."


def _normalize(links: Given) -> str:
    if not _is_asked("normalize", links):
        return ""
    direct = links["channel"]
    direct.values = np.array(direct.values, order="C")
    divisor = scale_to_unit_gain(direct.values)
    links["reflected"].values = links["reflected"].values / divisor
    return f" The direct and the reflected link are both scaled by {-20.0 * np.log10(divisor):+.1f} dB."


def _drop_blocked(links: Given) -> Array:
    """A user is blocked if no link reaches it. Returns the `members` of those that stay."""
    reached = np.stack([link.values.any(axis=2) for link in _with_users(links)], axis=2)
    samples, users = unblocked_part(reached)
    _keep_samples(links, samples)
    for link in _with_users(links):
        link.values = link.values[:, users]
    return np.stack(np.meshgrid(samples, users, indexing="ij"), axis=-1)


def _joined(links: Given, members: Array | None) -> LinkSet:
    def hop(link: GivenLink) -> Hop:
        is_unchanged = link.opened is not None and link.opened.channels is link.values
        return link.opened if is_unchanged and isinstance(link.opened, Hop) else Hop(link.values)

    direct = links.get("channel")
    direct_set = None if direct is None else ChannelSet(direct.values)
    samples = LinkSet(direct_set, hop(links["incident"]), hop(links["reflected"]), members)
    samples.conjugated = frozenset(name for name, link in links.items() if "conjugate" in link.options)
    if direct and direct.loaded:
        samples.means_hw = direct.loaded.means_hw and "channel" not in samples.conjugated
        samples.subcarriers = 1 if "normalize" in direct.options else direct.loaded.subcarriers
    return samples


def open_links(channel: object, incident: object, reflected: object) -> LinkSet:
    """A surface's three links, checked against each other. Row i of each is one sample.

    Each is an array, a file, or a mapping with the key "file" and the options of `load_channels`. `conjugate` holds
    for its own link alone. `users`, `drop_nan` and `drop_blocked` hold for all, and the direct link's `normalize`
    scales the reflected one by the same factor.

    Args:
        channel: the direct link, as the env's keyword of this name: (samples, users, antennas), or None.
        incident: (samples, elements, antennas), or one row for all samples. A file's axes name "element".
        reflected: (samples, users, elements), from the surface to the users.

    Returns:
        A `LinkSet`. Its `links()` are what `solve_ris` takes, and its `as_keywords()` what the env takes.

    Raises:
        InputError: if the links differ in their samples, users, antennas or elements.
    """
    given = {"channel": channel, "incident": incident, "reflected": reflected}
    links = {name: given_link(name, one) for name, one in given.items() if name != "channel" or one is not None}
    _check_sizes(links)
    _check_folding(links)
    each = "; ".join(f"{_TITLES[name]}: {link.origin}" for name, link in links.items())
    remarks = " All samples share the incident link." if _is_shared("incident", links) else ""

    _keep_users(links)
    remarks += _drop_nan(links)
    remarks += _normalize(links)
    members = None
    if _is_asked("drop_blocked", links):
        count, users, _ = links["reflected"].values.shape
        members = _drop_blocked(links)
        remarks += f" With blocked users there were {counted(count, 'sample')} of {counted(users, 'user')}."

    samples = _joined(links, members)
    if any(link.loaded for link in links.values()):
        sizes = f"{summary(*samples.channels.shape)}, {counted(samples.num_elements, 'element')}"
        samples.origin = f"Read {each}. That gives {sizes}.{remarks}"
    return samples
