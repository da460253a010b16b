"""Score the same precoders under three ways to share the common rate, for the table in docs/imperfect-csit.md."""

import numpy as np

import rsma_agents
import rsma_env
from rsma_env._types import Array
from rsma_eval._encoding import let_streams_degrade

ENV_IDS = ("RSMA-ImperfectCSIT-v0", "RSMA-MultiUser-v0")
ESTIMATES = 2000
ERRORS = 200  # around each estimate


def stream_rates(channels: Array, precoders: Array) -> tuple[Array, Array]:
    """The private rates (..., users), and the common rate (..., 1)."""
    powers = np.abs(channels.conj() @ precoders.swapaxes(1, 2)) ** 2
    own = np.einsum("...kk->...k", powers[..., :-1])
    total = 1 + powers[..., :-1].sum(-1)
    private = np.log2(total / (total - own))
    common = np.log2(1 + powers[..., -1] / total).min(-1, keepdims=True)
    return private, common


def max_min(private: Array, common: Array) -> Array:
    """The lowest user's rate under the best shares, (...)."""
    levels = (np.sort(private).cumsum(-1) + common) / np.arange(1, private.shape[-1] + 1)
    return levels.min(-1)


def planned_fractions(estimate: Array, precoders: Array) -> Array:
    """Each user's part of the common rate, if the estimate were the channel."""
    private, common = stream_rates(estimate, precoders)
    shares = (max_min(private, common)[:, None] - private).clip(min=0) + 1e-12
    return shares / shares.sum(-1, keepdims=True)


def rates_by_model(env_id: str) -> dict[str, Array]:
    """Each is the pretrained agent's rate for every estimate."""
    task = rsma_env.make_task(env_id, csit_error=0.1, snr_db=20)
    rng = np.random.default_rng(0)
    slots = task.begin(rng, ESTIMATES)
    actions, _ = rsma_agents.load(env_id).predict(task.observe(slots))
    actions = actions.astype(float)
    precoders = task.allocation(slots, actions).precoders
    np.testing.assert_allclose(max_min(*stream_rates(slots["channels"], precoders)), task.value(slots, actions), 1e-6)

    estimate = slots["estimate"]
    noise = rng.normal(size=(ERRORS, *estimate.shape, 2)) @ [1, 1j]
    private, common = stream_rates(estimate + noise * np.sqrt(slots["error_variance"] / 2)[..., None], precoders)
    fractions = planned_fractions(estimate, precoders)
    return {
        "shared afterwards": max_min(private, common).mean(0),
        "fixed beforehand": (private + fractions * common).min(-1).mean(0),
        "of the mean rates": max_min(private.mean(0), common.mean(0)),
    }


def main() -> None:
    let_streams_degrade()
    for env_id in ENV_IDS:
        for model, rates in rates_by_model(env_id).items():
            error = 1.96 * rates.std(ddof=1) / ESTIMATES**0.5
            print(f"{env_id}, {model}: {rates.mean():.2f} ± {error:.2f} bit/s/Hz")


if __name__ == "__main__":
    main()
