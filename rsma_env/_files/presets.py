"""The axis orders of common simulators.

These tools store the receivers before the transmitters, whichever end is the base station. So each has a preset for
either direction. By reciprocity, an uplink's y = Hx gives a downlink with the same values and no conjugate.
"""

from typing import NamedTuple


class Preset(NamedTuple):
    tool: str
    axes: str
    direction: str = ""  # "downlink" or "uplink"; the tool's bare name presumes a downlink, and does not state it


_DOWNLINKS = {
    "deepmimo": "user,rx_antenna,antenna,subcarrier",
    "sionna": "batch,user,rx_antenna,transmitter,antenna,symbol,subcarrier",
    "sionna-rt": "user,rx_antenna,transmitter,antenna,time,frequency",
}
_UPLINKS = {
    "deepmimo": "user,antenna,user_antenna,subcarrier",  # its first axis counts the links in both directions
    "sionna": "batch,receiver,antenna,user,user_antenna,symbol,subcarrier",
    "sionna-rt": "receiver,antenna,user,user_antenna,time,frequency",
}

PRESETS = {
    **{tool: Preset(tool, axes) for tool, axes in _DOWNLINKS.items()},
    **{f"{tool}-downlink": Preset(tool, axes, "downlink") for tool, axes in _DOWNLINKS.items()},
    **{f"{tool}-uplink": Preset(tool, axes, "uplink") for tool, axes in _UPLINKS.items()},
}
