"""The flags that take one number or a range, which two separate numbers leave in doubt."""

from rsma_env import registered_tasks, task_type
from rsma_eval._cli.options import EnvOptions, Words


def range_flags(options: EnvOptions) -> dict[str, Words]:
    """The words that were given to each. Saved runs are not read yet, so without --env all our tasks are asked."""
    ours = [env_id for env_id, module in registered_tasks().items() if module == "rsma_env"]
    env_ids = [options.env] if options.env else ours
    flags = {}
    for env_id in env_ids:
        for name in task_type(env_id).range_keywords:
            given = getattr(options, name, None)
            if isinstance(given, tuple):
                flags[f"--{name.replace('_', '-')}"] = given
    return flags
