"""A reconfigurable surface worked out again, sharing no code with the package."""

import numpy as np

import link_reference


def links(seed, count, users, antennas, elements):
    """The direct, incident and reflected links and the SNRs of the default distribution."""
    rng = np.random.default_rng([seed, users, antennas, elements])

    def scatter(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5

    def steering(*shape):
        sines = np.sin(rng.uniform(-np.pi / 2, np.pi / 2, (*shape[:-1], 1)))
        return np.exp(1j * np.pi * sines * np.arange(shape[-1]))

    def rician(line_of_sight):
        return (10**0.5 * line_of_sight + scatter(*line_of_sight.shape)) / 11**0.5

    direct = scatter(count, users, antennas) * 10 ** (rng.uniform(-10, 0, (count, users, 1)) / 20)
    incident = rician(steering(count, elements)[..., None] * steering(count, 1, antennas))
    reflected = rician(steering(count, users, elements)) * 10 ** (-25 / 20)
    return direct, incident, reflected, rng.uniform(0, 30, count)


def channels(direct, incident, reflected, phases):
    return direct + np.einsum("...kn,...n,...nm->...km", reflected, np.exp(1j * phases), incident)


def value(direct, incident, reflected, snr_db, sent, objective="max_min", link=None, weights=1.0, minima=0.0):
    """The value and the shortfall of an allocation's phases and precoders."""
    h = channels(direct, incident, reflected, sent.phases)
    return link_reference.value(h, sent.precoders, snr_db, objective, link or {}, weights, minima)


def searched_value(direct, incident, reflected, snr_db, objective, starts=16, steps=1500):
    """The best value that Adam reaches from random phases. Its private beams are MMSE ones, which follow the phases."""
    import torch

    count, users, antennas = direct.shape
    rng = np.random.default_rng(0)
    amplitudes = 10 ** (snr_db[:, None, None] / 20)
    paths = [torch.tensor(one) for one in (direct * amplitudes, incident, reflected * amplitudes)]

    def unknown(*shape, spread=1.0):
        return torch.tensor(spread * rng.normal(size=(starts, count, *shape)), requires_grad=True)

    phases = unknown(incident.shape[1], spread=10)
    loads = unknown(users)
    log_powers = unknown(users + 1)
    common = unknown(antennas, 2)
    nudges = unknown(users, antennas, 2, spread=0)
    optimiser = torch.optim.Adam([{"params": [phases, loads, log_powers, common]}, {"params": [nudges]}])

    def lowest(values, temperature):
        return -temperature * torch.logsumexp(-values / temperature, -1)

    best = np.zeros(count)
    for step in range(steps):
        cooling = 0.01 ** (step / steps) ** 2
        optimiser.param_groups[0]["lr"] = 0.2 * cooling
        optimiser.param_groups[1]["lr"] = 0.003 * cooling
        h = paths[0] + (paths[2] * torch.exp(1j * phases)[..., None, :]) @ paths[1]
        covariance = torch.eye(antennas) + (h * loads.exp()[..., None] / users).mT @ h.conj()
        private = torch.linalg.solve(covariance, h.mT).mT
        private = private / torch.linalg.norm(private, dim=-1, keepdim=True) + torch.view_as_complex(nudges)
        beams = torch.cat([private, torch.view_as_complex(common)[..., None, :]], -2)
        precoders = beams / torch.linalg.norm(beams, dim=-1, keepdim=True) * log_powers.softmax(-1).sqrt()[..., None]

        heard = torch.view_as_real(h.conj() @ precoders.mT).square().sum(-1)
        total = 1 + heard[..., :-1].sum(-1)
        rates = torch.log2(total / (total - heard[..., :-1].diagonal(dim1=-2, dim2=-1)))
        common_rate = lowest(torch.log2(1 + heard[..., -1] / total), 0.05 * cooling)
        levels = (common_rate[..., None] + rates.sort(-1).values.cumsum(-1)) / torch.arange(1, users + 1)
        goal = lowest(levels, 0.05 * cooling) if objective == "max_min" else levels[..., -1]
        optimiser.zero_grad()
        (-goal.sum()).backward()
        optimiser.step()
        if step % 20 == 19:
            reached = link_reference.value(h.detach().numpy(), precoders.detach().numpy(), 0, objective, {})[0]
            best = np.maximum(best, reached.max(0))
    return best
