"""How sentences name a policy. Tasks and users choose the names."""


def the(name: str) -> str:
    """With its article. A name such as "NOMA" or "Alice's rule" has none."""
    return name if name[:1].isupper() else f"the {name}"


def opening(phrase: str) -> str:
    """At the start of a sentence."""
    return phrase[:1].upper() + phrase[1:]


def pretrained_label(name: str) -> str:
    """What readers see. Programs know the agent by `name`, so that stays in sight."""
    return name if "pretrained" in name.lower() else f"pretrained agent ({name})"


def listed(phrases: list[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join([", ".join(phrases[:-1]), phrases[-1]]) if len(phrases) > 1 else "".join(phrases)


def bound_name(more_is_better: bool) -> str:
    return "an upper bound" if more_is_better else "a lower bound"
