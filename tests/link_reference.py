"""The real link worked out again, sharing no code with the package. `link` is a dict of its keywords."""

import numpy as np
import scipy.stats

SETTINGS = {  # users, antennas, objective and link
    "cancellation": (4, 2, "max_min", {"sic_error": 0.05}),
    "short, max-min": (4, 4, "max_min", {"blocklength": 200}),
    "short, sum rate": (4, 2, "sum_rate", {"blocklength": 200}),
    "efficiency": (4, 4, "energy_efficiency", {}),
    "all": (3, 2, "energy_efficiency", {"sic_error": 0.02, "blocklength": 500, "circuit_power_w": 0.3}),
}


def backoff(link):
    if link.get("blocklength") is None:
        return 0.0
    return scipy.stats.norm.isf(link.get("error_probability", 1e-5)) / np.sqrt(link["blocklength"])


def watts(spent, link):
    amplifier = spent * link.get("power_budget_w", 1.0) / link.get("amplifier_efficiency", 0.35)
    return amplifier + link.get("circuit_power_w", 1.0)


def stream_rates(h, precoders, link):
    """Private rates (..., users) and the common rate (...)."""

    def rate(sinr):
        dispersion = 1 - (1 + sinr) ** -2.0
        return np.maximum(np.log2(1 + sinr) - np.sqrt(dispersion) * backoff(link) / np.log(2), 0)

    received = np.abs(h.conj() @ np.swapaxes(precoders, -1, -2)) ** 2
    common = received[..., -1]
    own = np.einsum("...kk->...k", received[..., :-1])
    others = (received[..., :-1] * (1 - np.eye(h.shape[-2]))).sum(-1)
    private = rate(own / (1 + others + link.get("sic_error", 0) * common))
    return private, rate(common / (1 + own + others)).min(-1)


def value(h, precoders, snr_db, objective, link, weights=1.0, minima=0.0):
    """The objective's value, and the shortfall."""
    private, common = stream_rates(h, precoders, link)
    if objective == "max_min":
        lowest = np.sort(private, axis=-1)
        levels = [(common + lowest[..., :m].sum(-1)) / m for m in range(1, h.shape[-2] + 1)]
        return np.min(levels, axis=0), np.zeros_like(common)

    weights = np.broadcast_to(weights, private.shape)
    lacks = np.maximum(minima - private, 0)
    lacking = lacks.sum(-1)
    covered = np.where(lacking > common, common / np.maximum(lacking, 1e-300), 1)
    total = (weights * (private + covered[..., None] * lacks)).sum(-1)
    total = total + weights.max(-1) * np.maximum(common - lacking, 0)
    if objective == "energy_efficiency":
        total = total / watts((np.abs(precoders) ** 2).sum((-1, -2)) / 10 ** (np.asarray(snr_db) / 10), link)
    return total, np.maximum(lacking - common, 0)


def searched_value(h, snr_db, objective, link, starts=32, steps=1200):
    """The best value that Adam reaches from noisy MMSE beams, with random streams switched off."""
    import torch

    count, users, antennas = h.shape
    rng = np.random.default_rng(0)
    scaled = h * 10 ** (snr_db[:, None, None] / 20)
    is_on = rng.random((starts, count, users + 1, 1)) < 0.7
    is_on[:4] = True
    is_on[1, :, -1] = False
    is_on[~is_on.any((2, 3))] = True

    served = scaled * is_on[:, :, :-1]
    covariance = np.eye(antennas) + served.swapaxes(-1, -2) @ served.conj() / users
    beams = np.linalg.solve(covariance, scaled.swapaxes(-1, -2)).swapaxes(-1, -2)
    noise = rng.normal(size=(starts, count, users + 1, antennas, 2)) @ [1, 1j]
    beams = np.concatenate([beams, noise[:, :, -1:]], axis=2)
    beams = beams / np.linalg.norm(beams, axis=-1, keepdims=True) + 0.1 * noise

    beams = torch.tensor(beams, requires_grad=True)
    log_powers = torch.tensor(rng.normal(size=is_on.shape) + 2 * (np.arange(users + 1) == users)[:, None])
    spending = torch.tensor(rng.normal(size=(starts, count)) - 1)
    optimiser = torch.optim.Adam([beams, log_powers.requires_grad_(), spending.requires_grad_()])
    mask = torch.tensor(is_on)
    channels = torch.tensor(scaled)

    def rate(sinr):
        """It goes on below zero, so that a stream under its threshold can rise."""
        short = torch.log1p(sinr) - backoff(link) * (1 - (1 + sinr) ** -2 + 1e-12).sqrt()
        return torch.where(short > 0, short, 0.1 * (sinr - backoff(link) ** 2 * 2).clamp(max=0)) / np.log(2)

    def lowest(values, temperature):
        return -temperature * torch.logsumexp(-values / temperature[..., None], -1)

    best = np.zeros(count)
    for step in range(steps):
        progress = step / steps
        optimiser.param_groups[0]["lr"] = 0.1 * 0.002**progress
        spent = torch.sigmoid(spending) if objective == "energy_efficiency" else torch.ones_like(spending)
        shares = torch.softmax(log_powers.masked_fill(~mask, -300), 2) * spent[..., None, None]
        precoders = beams / torch.linalg.norm(beams, dim=-1, keepdim=True) * shares.sqrt()
        heard = channels.conj() @ precoders.mT
        heard = heard.real**2 + heard.imag**2
        own = heard[..., :-1].diagonal(dim1=-2, dim2=-1)
        total = 1 + heard[..., :-1].sum(-1)
        private = rate(own / (total - own + link.get("sic_error", 0) * heard[..., -1])) * mask[:, :, :-1, 0]
        temperature = torch.tensor(np.clip(best, 0.01, 1) * 0.1 * 0.002**progress)
        common = lowest(rate(heard[..., -1] / total), temperature) * mask[:, :, -1, 0]
        if objective == "max_min":
            levels = (common[..., None] + private.sort(-1).values.cumsum(-1)) / torch.arange(1, users + 1)
            goal = lowest(levels, temperature)
        else:
            goal = (private.sum(-1) + common) / (watts(spent, link) if objective == "energy_efficiency" else 1)
        optimiser.zero_grad()
        (-goal.sum()).backward()
        optimiser.step()
        if step % 20 == 19:
            best = np.maximum(best, value(scaled, precoders.detach().numpy(), 0, objective, link)[0].max(0))
    return best
