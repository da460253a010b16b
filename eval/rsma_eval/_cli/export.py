"""`rsma export`."""

from rsma_agents import export
from rsma_env._checks import show
from rsma_eval._cli import values
from rsma_eval._cli.options import Export


def run(options: Export, words: list[str]) -> None:
    env = options.env_options
    keywords = values.env_keywords(env, options.file_options)
    written = export(options.agent, options.out, env_id=env.env, overwrite=options.overwrite, **keywords)
    changes = ", ".join(f"{name}={show(value)}" for name, value in written.env_keywords.items())
    print(f"Wrote {written.path}, for {written.env_id} with {changes or 'its default keywords'}.")
    print(f"Input:  observation, float32 (batch, {written.observation_size})")
    print(f"Output: action, float32 (batch, {written.action_size})")
    print(
        f"On {written.num_checked} sampled observations, ONNX Runtime's actions differ from the agent's by at most "
        f"{written.largest_difference:.1e}."
    )
