"""Action maps, rates and objectives in torch. The tests hold them to the env's kernels.

Channels are complex, (..., users, antennas), and precoders (..., users + 1, antennas) with the common stream last.
Leading axes broadcast. Actions are in the env's own box.
"""

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rsma_agents._torch.short_packets import earned_rate, extended_rate
from rsma_env import Link
from rsma_env import _checks as checks

_EFFICIENCY = "energy_efficiency"
_OBJECTIVES = ("max_min", "sum_rate", _EFFICIENCY)

# The structured action, as in the kernels.
_LOADING_RANGE = 3.0  # the box's edges scale a user's diagonal loading by exp(±this)
_POWER_RANGE = 4.0  # and its share of the power
_COMMON_CENTRE = 0.3  # a user's weight in the common beam at the box's centre
_SMALLEST_GAIN = 1e-12
_LOADING_LIMIT = 1e8  # its inverse keeps the Gram matrix invertible
_POWER_STEPS = 6  # of the iteration for the leading eigenvector


def _squares(values: Tensor) -> Tensor:
    return values.real**2 + values.imag**2


def _root(values: Tensor) -> Tensor:
    """A square root whose gradient at 0 is 0."""
    return torch.where(values > 0, torch.where(values > 0, values, 1.0).sqrt(), 0.0)


def _unit(vectors: Tensor) -> Tensor:
    norms = _root(_squares(vectors).sum(-1, keepdim=True))
    return vectors / torch.where(norms > 0, norms, 1.0)


def _real_like(values: Tensor | ArrayLike, like: Tensor) -> Tensor:
    return torch.as_tensor(values, dtype=like.real.dtype, device=like.device)


def _budget(snr_db: Tensor | ArrayLike, like: Tensor) -> Tensor:
    return 10.0 ** (_real_like(snr_db, like)[..., None] / 10.0)


def _checked_link(link: Link | None) -> Link:
    if not isinstance(link, Link | None):
        raise checks.InputError(f"link must be a rsma_env.Link, such as Link(sic_error=0.05), got {checks.show(link)}.")
    return link or Link()


def _split_off_spending(actions: Tensor, objective: str, sizes: tuple[int, ...] = ()) -> tuple[Tensor, Tensor | float]:
    """The numbers that shape the beams, as many as one of `sizes` if given, and the share that is sent, (..., 1)."""
    spends = checks.choice("objective", objective, _OBJECTIVES) == _EFFICIENCY
    allowed = [size + spends for size in sizes]
    if allowed and actions.shape[-1] not in allowed:
        raise checks.InputError(
            f"For these users and {objective!r}, actions have {' or '.join(map(str, allowed))} numbers, got "
            f"{actions.shape[-1]}."
        )
    if spends:
        return actions[..., :-1], actions[..., -1:]
    return actions, 1.0


def _aligned(channels: Tensor) -> Tensor:
    """Unit channels, with the phases that make the Gram matrix's leading eigenvector real."""
    units = _unit(channels)
    gram = units.conj() @ units.mT
    longest_column = _squares(gram).sum(-1).argmax(-1)
    vector = torch.take_along_dim(gram, longest_column[..., None, None], dim=-1)
    for _ in range(_POWER_STEPS):
        vector = gram @ vector
    return units * torch.where(vector != 0, torch.sgn(vector), 1.0)


def _users_numbers(actions: Tensor, users: int) -> tuple[Tensor, ...]:
    """The four numbers that follow t for each user, each (..., users) in [−1, 1]. With t alone they are 0."""
    size = actions.shape[-1]
    numbers = 2.0 * actions[..., 1:] - 1.0 if size > 1 else torch.zeros_like(actions).tile(4 * users)
    return numbers.unflatten(-1, (users, 4)).unbind(-1)


def _regularised_beams(units: Tensor, damping: Tensor) -> Tensor:
    """Zero-forcing with a diagonal loading for each user. They are not normalised."""
    identity = torch.eye(units.shape[-2], dtype=torch.bool, device=units.device)
    gram = torch.where(identity, 1.0, units @ units.mH)  # transposed, since the beams are rows
    return torch.linalg.solve(gram + torch.diag_embed(damping), units.expand(*damping.shape, -1))


def structured_precoders(
    channels: Tensor,
    actions: Tensor,
    snr_db: Tensor | ArrayLike,
    objective: str = "max_min",
    error_gains: Tensor | None = None,
) -> Tensor:
    """The precoders of `action="structured"`, or of `action="split"` if the action is t alone.

    docs/multi-user.md has the equations.

    Args:
        channels: complex, (..., users, antennas): those that the transmitter knows.
        actions: (..., 1 + 4·users) or (..., 1), in [0, 1].
        snr_db: (...), the power budget over the noise power, in dB.
        objective: it decides the design at the centre of the box. "energy_efficiency" adds a last number to the
            action, the share of the budget that is sent.
        error_gains: (..., users), P·εσ² of an estimate.

    Returns:
        Complex, (..., users + 1, antennas), common stream last.
    """
    users = channels.shape[-2]
    actions, spent = _split_off_spending(actions, objective, (1, 1 + 4 * users))
    budget = spent * _budget(snr_db, channels)
    t = actions[..., :1]
    loading, power, real, imaginary = _users_numbers(actions, users)

    # The design at the centre of the box goes by each user's noise over its gain. The action scales it.
    noise = 1.0 if error_gains is None else 1.0 + spent * error_gains
    weakness = noise / (budget * _squares(channels).sum(-1)).clamp(min=_SMALLEST_GAIN)
    total = weakness.sum(-1, keepdim=True)
    is_fair = objective == "max_min"
    central_damping = total if is_fair else users * weakness
    central_shares = weakness if is_fair else 1.0
    damping = central_damping * torch.exp(-_LOADING_RANGE * loading) + 1.0 / _LOADING_LIMIT
    shares = central_shares * torch.exp(_POWER_RANGE * power)

    units = _aligned(channels)
    private_beams = _regularised_beams(units, damping)
    common_weights = torch.complex(_COMMON_CENTRE + real, imaginary) * (weakness / total).sqrt()
    common_beam = common_weights[..., None, :] @ units
    beams = _unit(torch.cat([private_beams, common_beam], dim=-2))

    private_shares = t * shares / shares.sum(-1, keepdim=True)
    common_share = (1.0 - t).expand(*private_shares.shape[:-1], 1)
    powers = budget * torch.cat([private_shares, common_share], dim=-1)
    return beams * _root(powers)[..., None]


def scaled_precoders(
    actions: Tensor, num_users: int, snr_db: Tensor | ArrayLike, *, objective: str = "max_min"
) -> Tensor:
    """The precoders of `action="precoders"`: all real parts, then all imaginary parts, scaled to the budget.

    Args:
        actions: (..., 2·(users + 1)·antennas), stream by stream.
        num_users: with the action's size, it tells the antennas.
        snr_db: (...), the power budget over the noise power, in dB.
        objective: "energy_efficiency" adds a last number to the action, the share of the budget that is sent.

    Returns:
        Complex, (..., users + 1, antennas), common stream last.
    """
    parts, spent = _split_off_spending(actions, objective)
    if parts.shape[-1] % (2 * (num_users + 1)):
        raise checks.InputError(
            f"For {num_users} users, actions have {2 * (num_users + 1)} numbers for each antenna, and one more only "
            f"for {_EFFICIENCY!r}. Got {actions.shape[-1]} for {objective!r}."
        )
    flat = torch.complex(*parts.chunk(2, dim=-1))
    return (_unit(flat) * _root(spent * _budget(snr_db, flat))).unflatten(-1, (num_users + 1, -1))


def ris_channels(direct: Tensor, incident: Tensor, reflected: Tensor, phases: Tensor) -> Tensor:
    """The users' channels with a surface, (..., users, antennas), as in `rsma_env.ris_channels`.

    Args:
        direct: complex, (..., users, antennas).
        incident: complex, (..., elements, antennas), from the base station to the surface.
        reflected: complex, (..., users, elements), from the surface to the users.
        phases: (..., elements), in radians.
    """
    shapes = [tuple(one.shape) for one in (direct, incident, reflected, phases)]
    users, elements = shapes[2][-2:] if reflected.ndim >= 2 else (-1, -1)
    antennas = shapes[1][-1:]
    if (shapes[0][-2:], shapes[1][-2:], shapes[3][-1:]) != ((users, *antennas), (elements, *antennas), (elements,)):
        raise checks.InputError(
            "direct, incident, reflected and phases must be shaped (..., users, antennas), (..., elements, antennas), "
            f"(..., users, elements) and (..., elements), got {', '.join(map(str, shapes))}."
        )
    if phases.is_complex():
        raise checks.InputError("phases must be real, in radians. For factors of modulus 1, pass their angle().")
    turned = reflected * torch.exp(1j * phases)[..., None, :]
    dtype = torch.promote_types(turned.dtype, incident.dtype)
    return direct + turned.to(dtype) @ incident.to(dtype)


def _lowest(values: Tensor, temperature: float) -> Tensor:
    return -temperature * torch.logsumexp(-values / temperature, dim=-1) if temperature else values.amin(-1)


def stream_rates(
    channels: Tensor, precoders: Tensor, temperature: float = 0.0, *, link: Link | None = None
) -> tuple[Tensor, Tensor]:
    """The private rates (..., users) and the common rate (...), in bit/s/Hz, as in `rsma_env.score`.

    Args:
        channels: complex, (..., users, antennas).
        precoders: complex, (..., users + 1, antennas), common stream last. They carry the transmit power.
        temperature: above 0, minima are smoothed by LogSumExp, which lowers them a little. A short stream then
            has a gradient below its threshold too, and still earns nothing if it is not sent.
        link: imperfect cancellation and short packets. The default is the ideal link.
    """
    link = _checked_link(link)
    heard = _squares(channels.conj() @ precoders.mT)  # (..., users, streams)
    is_own = torch.eye(channels.shape[-2], dtype=torch.bool, device=channels.device)
    own = heard[..., :-1].diagonal(dim1=-2, dim2=-1)
    noise = 1.0 + heard[..., :-1].masked_fill(is_own, 0.0).sum(-1)
    private_sinr = own / (noise + link.sic_error * heard[..., -1])
    common_sinr = heard[..., -1] / (noise + own)

    private = extended_rate(private_sinr, link.backoff)
    common = _lowest(extended_rate(common_sinr, link.backoff), temperature)
    return earned_rate(private, link.backoff, temperature), earned_rate(common, link.backoff, temperature)


def _fair_level(private: Tensor, common: Tensor, temperature: float) -> Tensor:
    """The least, over m, of (common + the m smallest private rates) / m."""
    counts = torch.arange(1, private.shape[-1] + 1, device=private.device)
    levels = (common[..., None] + private.sort(-1).values.cumsum(-1)) / counts
    return _lowest(levels, temperature)


def _weighted_sum(private: Tensor, common: Tensor, weights: Tensor, minima: Tensor) -> tuple[Tensor, Tensor]:
    """The common rate goes first to what users lack of their minima, and the rest to the highest weight."""
    lacking = (minima - private).relu()
    needed = lacking.sum(-1)
    is_short = needed > common.relu()  # smoothing can push the common rate below 0
    reached = torch.where(is_short, common.relu() / torch.where(is_short, needed, 1.0), 1.0)
    spare = weights.amax(-1) * (common - reached * needed)
    value = (weights * (private + reached[..., None] * lacking)).sum(-1) + spare
    return value, (needed - common.relu()).relu()


def objective_value(
    private: Tensor,
    common: Tensor,
    objective: str = "max_min",
    weights: Tensor | ArrayLike | None = None,
    min_rates: Tensor | ArrayLike | None = None,
    temperature: float = 0.0,
    *,
    link: Link | None = None,
    spent: Tensor | ArrayLike | None = None,
) -> tuple[Tensor, Tensor]:
    """The value and the shortfall, with the common rate shared in the best way, as in `rsma_env.score`.

    Args:
        private: (..., users) in bit/s/Hz, from `stream_rates`.
        common: (...), likewise.
        objective: "max_min", "sum_rate" or "energy_efficiency".
        weights: (..., users), 1 by default. "max_min" ignores them.
        min_rates: (..., users) in bit/s/Hz, 0 by default. "max_min" ignores them.
        temperature: above 0, the minimum of "max_min" is smoothed by LogSumExp.
        link: it tells "energy_efficiency" the power that is drawn. Its losses belong in `stream_rates`.
        spent: (...), the share of the budget that is sent, which "energy_efficiency" needs.

    Returns:
        The value in bit/s/Hz, or bit/s/Hz/W, and what the users lack of their minimum rates in all. Each is (...).

    Example:
        >>> import torch
        >>> from rsma_agents.differentiable import objective_value, stream_rates, structured_precoders
        >>> channels = torch.tensor([[1.0, 0.0], [0.6, 0.4j]])
        >>> actions = torch.full((9,), 0.5, requires_grad=True)
        >>> precoders = structured_precoders(channels, actions, snr_db=20)
        >>> value, shortfall = objective_value(*stream_rates(channels, precoders))
        >>> value.backward()
        >>> actions.grad.shape
        torch.Size([9])
    """
    link = _checked_link(link)
    if checks.choice("objective", objective, _OBJECTIVES) == "max_min":
        return _fair_level(private, common, temperature), torch.zeros_like(common)
    each_weight = _real_like(1.0 if weights is None else weights, private).expand_as(private)
    minima = _real_like(0.0 if min_rates is None else min_rates, private)
    value, shortfall = _weighted_sum(private, common, each_weight, minima)
    if objective != _EFFICIENCY:
        return value, shortfall
    if spent is None:
        raise checks.InputError(f"{_EFFICIENCY!r} needs spent, the share of the budget that is sent.")
    drawn_w = _real_like(spent, private) * link.power_budget_w / link.amplifier_efficiency + link.circuit_power_w
    return value / drawn_w, shortfall
