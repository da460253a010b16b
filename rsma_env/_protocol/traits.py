"""What the best action turns on, for a task whose slots are channels and an SNR."""

import numpy as np

from rsma_env._types import Array, Slots

_LEAST_SHARE = 1e-12  # keeps ρ / (1 − ρ) finite for users that are collinear or orthogonal


def channel_traits(slots: Slots, has_estimate: bool) -> dict[str, Array]:
    """NaN for a slot with an all-zero user, where there is nothing to choose."""
    channels = slots["channels"]
    products = np.abs(np.einsum("nua,nva->nuv", channels.conj(), channels))
    gains = np.einsum("nuu->nu", products)
    gains = np.where(gains.all(1, keepdims=True), gains, np.nan)

    first, second = np.triu_indices(channels.shape[1], 1)
    of_pairs = products[:, first, second]
    closest = (of_pairs / gains[:, first] * of_pairs / gains[:, second]).max(1)  # 1 − ρ
    orthogonality = (1.0 - closest).clip(_LEAST_SHARE) / closest.clip(_LEAST_SHARE)
    traits = {
        "the weakest user's received SNR": gains.min(1) * 10.0 ** (slots["snr_db"] / 10.0),
        "the gap between the strongest and the weakest user": gains.max(1) / gains.min(1),
        "the closest users' orthogonality, ρ / (1 − ρ),": orthogonality,
    }
    if has_estimate:
        traits["csit_error"] = slots["csit_error"]
    return traits
