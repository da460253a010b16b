"""What the two-user tasks answer when they are asked for a real link or another objective."""

from dataclasses import fields

from rsma_env._model.link import Link

_INSTEAD = (
    "This task rests on the closed form, which is for the max-min rate on the ideal link. "
    "Use RSMA-MultiUser-v0 with num_users=2 (--env RSMA-MultiUser-v0 --num-users 2)."
)
REFUSED_KEYWORDS = dict.fromkeys(
    ["objective", "weights", "min_rates", "link", *(one.name for one in fields(Link))], _INSTEAD
)
