"""What a channel file holds, and how it could be read."""

import os
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from rsma_env._checks import InputError
from rsma_env._files.axes import fits, parse_axes
from rsma_env._files.choice import choose, is_table, overview
from rsma_env._files.gain_statistics import describe_statistics, statistics_of
from rsma_env._files.hints import Likeness, SavedSize, likeness, saved_sizes
from rsma_env._files.load import opened, pick_users, read_variable
from rsma_env._files.readings import Reading, count_undecided, readings
from rsma_env._files.trios import about_surface
from rsma_env._files.variables import UndecidedError, Variable
from rsma_env._files.wording import summary

_NO_NAME = "(no name)"
_MOST_VARIABLES = 40
_MOST_WITH_READINGS = 4
_MOST_OF_LATER_VARIABLES = 2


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
    surface: list[str] = field(default_factory=list)  # lines on three variables that could be a surface's links

    def _variable_lines(self) -> list[str]:
        shown = list(self.variables.items())[:_MOST_VARIABLES]
        width = max((len(name or _NO_NAME) for name, _ in shown), default=0)
        lines = ["Variables"]
        for name, (shape, dtype) in shown:
            lines.append(f"  {name or _NO_NAME:<{width}}  {dtype:<10}  {shape}")
        if len(self.variables) > len(shown):
            lines.append(f"  and {len(self.variables) - len(shown):,} smaller ones")
        return lines

    def _reading_lines(self) -> list[str]:
        width = max(map(len, self.readings))
        lines = [f"  {options:<{width}}  # {gives}" for options, gives in self.readings.items()]
        return ["Readings, the most plausible first", *lines]

    def __str__(self) -> str:
        sections = [[f"{self.path}: {self.format}"], self._variable_lines()]
        if self.surface:
            sections.append(self.surface)
        if self.readings:
            sections.append(self._reading_lines())
        if self.origin:
            sections.append([self.origin, *describe_statistics(self.statistics)])
        if self.notes:
            sections.append(self.notes)
        return "\n\n".join("\n".join(lines) for lines in sections)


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


def _why_not_read(error: InputError) -> str:
    if isinstance(error, UndecidedError):
        return "Add a reading's options to see its gains, correlation, and NaN and all-zero counts."
    return f"It cannot be read: {error}"  # such as the size limit; the listing is still of use


def inspect_file(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    *,
    users: Sequence[int] | None = None,
    max_gib: float = 4.0,
) -> FileReport:
    """List a channel file's variables and their likely readings, as `rsma inspect` does.

    Args:
        path: the file.
        variable: which array, as in `load_channels`. By default the likeliest are offered.
        axes: a name for each of its axes, as in `load_channels`.
        users: take the statistics of these users only, counted from 0.
        max_gib: read no data that needs more memory than this, in GiB.

    Returns:
        A report to print. Its `variables` have each one's shape and type, and its `readings` the options to paste.
        If `axes` is given, or the file can be read without, its `statistics` describe the stored values:
        `nan_samples`, `zero_users`, the percentiles `gain_db_0`, `_5`, `_50`, `_95` and `_100` of the users' mean
        `|h|²`, and the mean `correlation` of two users of a sample.
    """
    layout = None if axes is None else parse_axes(axes)
    with opened(path, variable, max_gib) as (file, title, variables, max_bytes):
        listed = overview(variables)
        sizes = saved_sizes(file, variables)
        if variable is not None or not listed:
            likely = [choose(variables, variable, partial(fits, None))]
        else:
            likely = _likely_variables(listed, sizes)
        shapes_and_types = {one.name: (one.shape, one.dtype.name) for one in listed}
        report = FileReport(str(path), title, shapes_and_types, readings={})
        if variable is None:
            report.surface = about_surface(str(path), listed, sizes)
        _offer_readings(report, likely, sizes, named=variable is not None or len(variables) > 1)
        try:
            loaded = read_variable(file, variables, variable, layout, max_bytes)
        except InputError as error:
            if layout is not None:
                raise
            report.notes.append(_why_not_read(error))
            return report
        channels = loaded.channels if users is None else pick_users(loaded.channels, users)

    report.origin = f"{loaded.origin}: {summary(*channels.shape)}."
    report.means_hw = loaded.means_hw
    report.subcarriers = loaded.subcarriers
    report.statistics = statistics_of(channels)
    report.notes += [f"Warning: {caution}" for caution in loaded.cautions]
    return report
