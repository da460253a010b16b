"""Counts as words."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def summary(samples: int, users: int, antennas: int) -> str:
    return f"{counted(samples, 'sample')}, {counted(users, 'user')}, {counted(antennas, 'antenna')}"
