"""An error as a sentence, for work that goes on without the part that failed."""

from rsma_env._checks import InputError


def reason_of(error: Exception) -> str:
    """Our own errors explain themselves. Any other needs its type."""
    text = " ".join(str(error).split())
    if not isinstance(error, InputError):
        text = f"{type(error).__name__}: {text}".removesuffix(": ")
    return text if text.endswith((".", "?")) else f"{text}."
