"""A copy of a stack of wrappers, around other envs, that can play without moving the original."""

import copy
from contextlib import suppress
from types import CellType, FunctionType
from typing import Any

from rsma_agents._playing.layers import RECORDERS, AnyEnv, inner_envs, library_name
from rsma_agents._playing.wrappers import Wrappers


class StackCopy:
    """Copies attribute by attribute, since `copy.deepcopy` stops at an open file and unhooks a `VecNormalize`.

    Args:
        replacements: by the `id` of a core or a layer, what takes its place.

    Attributes:
        env: the copy of the outermost layer.
        shared: the attributes that could not be copied, as "Wrapper.name".
    """

    def __init__(self, wrappers: Wrappers, replacements: dict[int, AnyEnv]) -> None:
        self.shared: list[str] = []
        self._twins = dict(replacements)  # by the `id` of an original
        # All twins exist, still empty, before any is filled, since an attribute may point to any layer.
        to_fill = []
        for layer in reversed(wrappers.layers):
            if id(layer) in self._twins:
                continue
            if library_name(layer) in RECORDERS:  # a copy would write over the user's videos
                self._twins[id(layer)] = self._twins[id(inner_envs(layer)[0])]
            else:
                self._twins[id(layer)] = object.__new__(type(layer))
                to_fill.append(layer)
        self._memo = dict(self._twins)  # deepcopy's record of what it has copied
        for layer in to_fill:
            self._fill(layer)
        self.env = self._twins[id(wrappers.env)]

    def _fill(self, layer: AnyEnv) -> None:
        attributes = vars(self._twins[id(layer)])
        for name, value in vars(layer).items():
            if name == "results_writer":  # a Monitor's file
                attributes[name] = None
            elif name == "class_attributes":  # SB3's table of the class's own members
                attributes[name] = value
            else:
                attributes[name] = self._copied(value, f"{type(layer).__name__}.{name}")
        if "allow_early_resets" in attributes:  # each batch of episodes starts with a reset
            attributes["allow_early_resets"] = True

    def _copied(self, value: Any, label: str | None = None) -> Any:
        if isinstance(value, FunctionType):
            return self._rebound(value)
        known = len(self._memo)
        try:
            return copy.deepcopy(value, self._memo)
        except Exception:  # a user's object may refuse in any way
            while len(self._memo) > known:  # half-made copies
                self._memo.popitem()
            if label and label not in self.shared:
                self.shared.append(label)
            return value

    def _rebound(self, function: FunctionType) -> FunctionType:
        """A lambda that reads the user's env, or keeps a history, must have the copy's instead."""
        if id(function) in self._memo:
            return self._memo[id(function)]
        original_cells = function.__closure__ or ()
        cells = tuple(CellType() for _ in original_cells)
        twin = FunctionType(function.__code__, self._globals_for(function), function.__name__, closure=cells)
        self._memo[id(function)] = twin  # before the cells are filled, since one may hold the function itself

        vars(twin).update(vars(function))
        if function.__defaults__:
            twin.__defaults__ = tuple(self._copied(value) for value in function.__defaults__)
        twin.__kwdefaults__ = function.__kwdefaults__
        for cell, original in zip(cells, original_cells, strict=True):
            with suppress(ValueError):  # a variable that has no value yet
                cell.cell_contents = self._copied(original.cell_contents)
        return twin

    def _globals_for(self, function: FunctionType) -> dict[str, Any]:
        """Its module's variables, with twins in the place of the stack's envs."""
        variables = function.__globals__
        twins = {name: self._twins[id(value)] for name, value in variables.items() if id(value) in self._twins}
        if not twins:
            return variables
        return variables | twins
