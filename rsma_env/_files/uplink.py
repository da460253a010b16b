"""Noticing an uplink that is read as a downlink, which takes the handsets for the base station."""

import re
import shlex
from dataclasses import replace

from rsma_env._files.axes import Axis, Layout, preset_of, written
from rsma_env._files.variables import Variable

_RECEIVE_ANTENNAS = re.compile(r"((n|num)_?)?(rx|receive|receiver)[_-]?(ant|ants|antenna|antennas)|(n_?)?rx|nr")
_TRANSMITTERS = ("transmitter", "transmitters", "tx", "num_tx")


def _receive_antennas(axes: list[Axis]) -> Axis | None:
    """The last such axis, since `rx` before `rx_ant` counts the receivers."""
    return next((axis for axis in reversed(axes) if _RECEIVE_ANTENNAS.fullmatch(axis.name)), None)


def _length(axes: list[Axis], *names: str) -> int:
    return next((axis.size or 1 for axis in axes if axis.name in names), 1)


def sign_of_uplink(axes: list[Axis]) -> str:
    """Why the receivers seem to be the base station. Empty if they do not, or if a preset states the direction."""
    preset = preset_of(axes)
    receiving = _receive_antennas(axes)
    if receiving is None or (preset and preset.direction):
        return ""
    receive_antennas = receiving.size or 1
    transmit_antennas = _length(axes, "antenna")
    transmitters = _length(axes, *_TRANSMITTERS)
    if receive_antennas > transmit_antennas:
        return f"a receiver has {receive_antennas} antennas, and a transmitter only {transmit_antennas}"
    if receive_antennas == transmit_antennas and transmitters > _length(axes, "user") == 1:
        return f"it has one receiver and {transmitters} transmitters"
    return ""


def _with_preset(name: str, axes: list[Axis]) -> str:
    """Indices of time and frequency carry over. The others would pick from axes that change their meaning."""
    picks = [
        f"{axis.name}={axis.index}"
        for axis in axes
        if axis.index is not None and axis.name in ("batch", "symbol", "subcarrier", "time", "frequency")
    ]
    before = ["reim"] if axes[0].name == "reim" else []
    after = ["reim"] if axes[-1].name == "reim" else []
    return ",".join([*before, name, *picks, *after])


def turned_round(layout: Layout, axes: list[Axis]) -> str:
    """The option `axes` that takes the receivers for the base station."""
    preset = preset_of(axes)
    if preset:
        return _with_preset(f"{preset.tool}-uplink", axes)

    receiving = _receive_antennas(axes)
    assert receiving is not None
    new_names = {receiving.name: "antenna", "antenna": "user_antenna"}
    transmitters = next((axis for axis in axes if axis.name in _TRANSMITTERS), None)
    if transmitters:
        new_names |= {transmitters.name: "user", "user": "receiver"}

    def renamed(axis: Axis) -> Axis:
        return replace(axis, name=new_names[axis.name], index=None) if axis.name in new_names else axis

    return written([[renamed(axis) for axis in group] for group in layout])


def about_uplink(variable: Variable, layout: Layout | None, axes: list[Axis]) -> list[str]:
    sign = sign_of_uplink(axes)
    if not sign:
        return []
    doubt = f"{variable} looks like an uplink: {sign}. It is read with the transmitters as the base station."
    if variable.axis_names and None not in variable.axis_names:  # no option overrules a table's header
        return [f"{doubt} If they are the handsets, swap the names of the two antennas' columns."]

    option = turned_round(layout or [[Axis(axis.name)] for axis in axes], axes)
    preset = preset_of(axes)
    if preset:
        if_downlink = f"write {preset.tool}-downlink for {preset.tool}"
    else:
        if_downlink = "call the receive antennas user_antenna in axes"
    return [
        f"{doubt} If they are the handsets, pass axes='{option}' (--axes {shlex.quote(option)}). "
        f"If it is a downlink, {if_downlink}."
    ]
