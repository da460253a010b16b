"""Which of an agent's keywords lose their sense on other channels. An export and an evaluation must agree on that."""

from typing import Any

DBM_KEYWORDS = ("tx_power_dbm", "noise_power_dbm")


def is_built_in(model: Any) -> bool:
    return type(model).sample.__module__.startswith("rsma_env.")


def superseded_by(model: Any, old: dict[str, Any] | None, new: dict[str, Any] | None) -> set[str]:
    """The inherited keywords that made sense only for the `old` channels, which `model` replaces."""
    built_in = is_built_in(model)
    names = {"num_antennas"} if built_in and model.num_antennas else set()
    if built_in and not model.has_physical_gains:
        names |= set(DBM_KEYWORDS)
    if (old or {}).get("model") != (new or {}).get("model"):
        if built_in and model.link_budget_dbm:
            names.add("snr_db")
        if not built_in or model.default_weak_user_db == 0.0:
            names |= {"weak_user_db", "user_gain_db"}
    return names
