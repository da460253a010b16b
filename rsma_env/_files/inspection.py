"""What a channel file holds, and how it could be read."""

import os
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rsma_env._checks import InputError
from rsma_env._files.axes import fits, parse_axes
from rsma_env._files.choice import choose, is_table, overview
from rsma_env._files.hints import Likeness, SavedSize, likeness, saved_sizes
from rsma_env._files.load import opened, pick_users, read_variable
from rsma_env._files.readings import Reading, count_undecided, readings
from rsma_env._files.variables import UndecidedError, Variable
from rsma_env._files.wording import summary
from rsma_env._types import Array

_MOST_VARIABLES = 40
_MOST_WITH_READINGS = 4
_MOST_OF_LATER_VARIABLES = 2
_CHUNK_ENTRIES = 2**18
_PERCENTILES = (0, 5, 50, 95, 100)


@dataclass
class FileReport:
    """What `inspect_file` found. Printing it gives the text of `rsma inspect`."""

    path: str
    format: str
    variables: dict[str, tuple[tuple[int, ...], str]]  # the shape and the type of each
    readings: dict[str, str]  # options to paste, and what they give
    origin: str = ""  # the chosen reading, if there is one
    means_hw: bool = False  # its preset's tool means y = Hx
    subcarriers: int = 1  # how many its gains are known to be shared between
    statistics: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def _figures(self) -> list[str]:
        found = self.statistics
        remedy = " (--drop-blocked leaves them out)" if found["zero_users"] else ""
        lines = [
            f"  Samples with NaN or infinity: {found['nan_samples']:,}",
            f"  All-zero users: {found['zero_users']:,}{remedy}",
        ]
        if "gain_db_50" in found:
            low, p5, median, p95, high = (found[f"gain_db_{percent}"] for percent in _PERCENTILES)
            lines.append(
                f"  Gain per antenna: median {median:.1f} dB, 5% to 95% {p5:.1f} to {p95:.1f} dB, "
                f"all {low:.1f} to {high:.1f} dB (a spread of {high - low:.1f} dB)"
            )
        if "correlation" in found:
            lines.append(
                f"  Users' correlation |h1'h2|/(|h1||h2|): mean {found['correlation']:.3f}, "
                f"against {found['rayleigh_correlation']:.3f} for independent Rayleigh fading"
            )
        return lines

    def __str__(self) -> str:
        shown = [(name or "(no name)", *about) for name, about in list(self.variables.items())[:_MOST_VARIABLES]]
        width = max((len(name) for name, *_ in shown), default=0)
        lines = [f"{self.path}: {self.format}", "", "Variables"]
        lines += [f"  {name:<{width}}  {dtype:<10}  {shape}" for name, shape, dtype in shown]
        if len(self.variables) > len(shown):
            lines.append(f"  and {len(self.variables) - len(shown):,} smaller ones")
        if self.readings:
            width = max(map(len, self.readings))
            lines += ["", "Readings, the most plausible first"]
            lines += [f"  {options:<{width}}  # {gives}" for options, gives in self.readings.items()]
        if self.origin:
            lines += ["", self.origin, *self._figures()]
        return "\n".join([*lines, *[""] * bool(self.notes), *self.notes])


def _statistics(channels: Array) -> dict[str, float]:
    _, users, antennas = channels.shape
    finite = np.asarray(np.isfinite(channels).all(axis=(1, 2)))
    gains_db, zeros, total, count = [], 0, 0.0, 0
    step = max(_CHUNK_ENTRIES // (users * antennas), 1)
    for start in range(0, len(channels), step):
        rows = channels[start : start + step][finite[start : start + step]].astype(np.complex128, order="C")
        parts = rows.view(np.float64)
        peaks = np.abs(parts).max(axis=-1)
        alive = peaks > 0
        parts /= np.where(alive, peaks, 1.0)[..., None]  # so that the squares can neither overflow nor vanish
        norms = np.linalg.norm(rows, axis=-1)
        zeros += int(np.count_nonzero(~alive))
        gains_db.append(20 * np.log10(peaks[alive]) + 10 * np.log10(norms[alive] ** 2 / antennas))
        rows /= np.where(alive, norms, 1.0)[..., None]
        for shift in np.unique(np.linspace(1, users - 1, min(users - 1, 16)).round().astype(np.int64)):
            total += float(np.abs((rows.conj() * np.roll(rows, shift, axis=1)).sum(-1)).sum())
            count += int(np.count_nonzero(alive & np.roll(alive, shift, axis=1)))
    found: dict[str, float] = {"nan_samples": int(np.count_nonzero(~finite)), "zero_users": zeros}
    if (gains := np.concatenate(gains_db)).size:
        found |= {f"gain_db_{percent}": float(np.percentile(gains, percent)) for percent in _PERCENTILES}
    if count:  # the squared correlation of independent Rayleigh channels is Beta(1, antennas - 1)
        expected = float(np.prod([k / (k + 0.5) for k in range(1, antennas)]))
        found |= {"correlation": total / count, "rayleigh_correlation": expected}
    return found


def _likely_variables(listed: Sequence[Variable], sizes: Sequence[SavedSize]) -> list[Variable]:
    """By their names; then complex before real, by the saved sizes that they have, and the largest first."""
    lengths = {saved.size for saved in sizes if saved.role in ("user", "antenna") and not saved.is_vague}

    def rank(variable: Variable) -> tuple[int, bool, int]:
        return likeness(variable), variable.dtype.kind != "c", -len(lengths & set(variable.shape))

    return sorted(filter(is_table, listed), key=rank)


def _worth_offering(likely: Sequence[Variable]) -> list[Variable]:
    """Beside complex channels that are named so, arrays that are named as something else are left out."""
    if likely and likeness(likely[0]) == Likeness.CHANNELS and likely[0].dtype.kind == "c":
        likely = [one for one in likely if likeness(one) != Likeness.SOMETHING_ELSE]
    return list(likely[:_MOST_WITH_READINGS])


def _about_ranking(variable: Variable, ranked: Sequence[Reading]) -> Iterator[str]:
    if ranked and ranked[0].matches:
        yield f"The first reading agrees with the file's {', '.join(map(str, ranked[0].matches))}."
    undecided = count_undecided(ranked)
    if undecided > 1:
        yield (
            f"The shape {variable.shape} cannot decide between the first {undecided} readings. "
            "Check the order of the axes in the code that wrote the file."
        )


def _offer_readings(report: FileReport, likely: Sequence[Variable], sizes: Sequence[SavedSize], named: bool) -> None:
    """All the readings of the likeliest variable, and the first few of the next. `named` adds --variable."""
    offered = _worth_offering(likely)
    for variable in offered:
        ranked = readings(variable, sizes)
        if report.readings:
            ranked = ranked[:_MOST_OF_LATER_VARIABLES]
        else:
            report.notes += _about_ranking(variable, ranked)
        name = f"--variable {shlex.quote(variable.name)} " if variable.name and named else ""
        for reading in ranked:
            gives = summary(*reading.shape)
            if reading.same_as_preset:
                gives += f"; or --axes {reading.same_as_preset}, if that tool wrote it"
            report.readings[f"{name}--axes {shlex.quote(reading.option)}{reading.flags}"] = gives
    report.notes += [one.flaw for one in offered if one.flaw]
    if len(likely) > 1:
        report.notes.append("--variable shows all the readings of any one variable.")


def inspect_file(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    *,
    users: Sequence[int] | None = None,
    max_gib: float = 4.0,
) -> FileReport:
    """List a channel file's variables and their likely readings. The arguments are those of `load_channels`.

    If `axes` is given, or the file can be read without, the report also has the statistics of the stored values:
    `nan_samples`, `zero_users`, the percentiles `gain_db_0`, `_5`, `_50`, `_95` and `_100` of the users' mean |h|²,
    and the mean `correlation` of two users of a sample.
    """
    layout = None if axes is None else parse_axes(axes)
    with opened(path, variable, max_gib) as (file, title, variables, max_bytes):
        listed = overview(variables)
        sizes = saved_sizes(file, variables)
        if variable is not None or not listed:
            likely = [choose(variables, variable, partial(fits, None))]
        else:
            likely = _likely_variables(listed, sizes)
        report = FileReport(str(path), title, {one.name: (one.shape, one.dtype.name) for one in listed}, {})
        _offer_readings(report, likely, sizes, named=variable is not None or len(variables) > 1)
        try:
            loaded = read_variable(file, variables, variable, layout, max_bytes)
        except InputError as error:
            if layout is not None:
                raise
            if not isinstance(error, UndecidedError):  # such as the size limit; the listing is still of use
                report.notes.append(f"It cannot be read: {error}")
                return report
            report.notes.append("Add a reading's options to see its gains, correlation, and NaN and all-zero counts.")
            return report
        channels = loaded.channels if users is None else pick_users(loaded.channels, users)
    report.origin, report.means_hw = f"{loaded.origin}: {summary(*channels.shape)}.", loaded.means_hw
    report.subcarriers, report.statistics = loaded.subcarriers, _statistics(channels)
    report.notes += [f"Warning: {caution}" for caution in loaded.cautions]
    return report
