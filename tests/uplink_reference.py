"""The uplink in plain NumPy, from its definitions. It shares nothing with the kernels."""

from itertools import combinations, permutations

import numpy as np

from reference import rayleigh


def log_det(h, powers):
    """log₂ det(I + Σ q_k h_k h_kᴴ), (count,), by singular values, which keep their digits at any SNR."""
    singular = np.linalg.svd(h * np.sqrt(powers)[..., None], compute_uv=False)
    return np.log1p(singular**2).sum(-1) / np.log(2)


def bound(h, snr_db):
    count, users, _ = h.shape
    budget = np.broadcast_to(10 ** (np.asarray(snr_db) / 10), count)[:, None]
    sets = [list(members) for size in range(1, users + 1) for members in combinations(range(users), size)]
    return np.min([log_det(h[:, members], budget) / len(members) for members in sets], axis=0)


def mmse_gain(h, powers, own):
    """ownᴴ (I + Σ q_k h_k h_kᴴ)⁻¹ own, through a triangular root of that matrix."""
    count, _, antennas = h.shape
    noise = np.broadcast_to(np.eye(antennas), (count, antennas, antennas))
    root = np.linalg.qr(np.concatenate([h.conj() * np.sqrt(powers)[..., None], noise], axis=1), mode="r")
    return (np.abs(np.linalg.solve(root.conj().swapaxes(1, 2), own[..., None])) ** 2).sum((1, 2))


def rates(h, powers, order):
    """(count, users). Each stream meets those that are decoded after it as noise."""
    rows = np.arange(len(h))
    later = np.zeros(h.shape[:2])
    found = np.zeros(h.shape[:2])
    for stream in order.T[::-1]:
        user = stream // 2
        power = powers[rows, user, stream % 2]
        found[rows, user] += np.log1p(power * mmse_gain(h, later, h[rows, user])) / np.log(2)
        later[rows, user] += power
    return found


def _highest_rate(is_reached, count):
    low = np.zeros(count)
    high = np.full(count, 40.0)
    for _ in range(45):
        middle = (low + high) / 2
        reached = is_reached(2**middle - 1)
        low = np.where(reached, middle, low)
        high = np.where(reached, high, middle)
    return low


def noma(h, snr_db):
    """The lowest rate in the best of all orders: at full power, and with power control."""
    count, users, _ = h.shape
    budget = 10 ** (snr_db / 10)
    whole = np.zeros((count, users, 2))
    whole[..., 0] = budget[:, None]
    at_full_power = []
    controlled = []
    for order in permutations(range(users)):

        def is_reached(sinr, order=order):
            later = np.zeros((count, users))
            for user in order[::-1]:
                later[:, user] = np.minimum(sinr / mmse_gain(h, later, h[:, user]), 2 * budget)
            return later.max(1) <= budget

        streams = np.tile([2 * user + stream for user in order for stream in (0, 1)], (count, 1))
        at_full_power.append(rates(h, whole, streams).min(1))
        controlled.append(_highest_rate(is_reached, count))
    return np.max(at_full_power, axis=0), np.max(controlled, axis=0)


def linear(h, snr_db, rounds=400):
    """The lowest rate without cancellation: at full power, and with power control."""
    users = h.shape[1]
    budget = 10 ** (snr_db[:, None] / 10)
    powers = np.repeat(budget, users, axis=1)
    lowest = []
    for _ in range(rounds):
        gains = np.transpose([mmse_gain(h, powers * (np.arange(users) != k), h[:, k]) for k in range(users)])
        lowest.append((powers * gains).min(1, keepdims=True))
        powers = powers + lowest[-1] / gains
        powers *= budget / powers.max(1, keepdims=True)
    return np.log2(1 + lowest[0][:, 0]), np.log2(1 + lowest[-1][:, 0])


def best_split_rate(h, snr_db):
    """For two users, by ever finer grids over log t."""
    count = len(h)
    budget = 10 ** (snr_db / 10)
    order = np.tile([0, 2, 3, 1], (count, 1))

    def rates_at(t):
        shares = np.stack([1 - t, t, np.ones(count), np.zeros(count)], axis=1).reshape(count, 2, 2)
        return rates(h, shares * budget[:, None, None], order).min(1)

    low = np.full(count, -45.0)
    high = np.zeros(count)
    for _ in range(22):
        grid = np.linspace(low, high, 9)
        values = np.array([rates_at(np.exp(exponents)) for exponents in grid])
        best = 8 - (values >= values.max(0) * (1 - 1e-14))[::-1].argmax(0)  # the last, since it is flat near t = 0
        low = grid[np.maximum(best - 1, 0), np.arange(count)]
        high = grid[np.minimum(best + 1, 8), np.arange(count)]
    return values.max(0)


def hard_cases(seed, count, users, antennas):
    """Channels and SNRs from −20 to 60 dB. In turn: plain, one zero, identical, collinear, 60 dB apart, and more."""
    rng = np.random.default_rng([seed, users, antennas])
    h = rayleigh([seed, users, antennas], count, antennas, users) * 10 ** rng.uniform(-0.5, 0, (count, users, 1))
    h[1::10, rng.integers(users)] = 0
    h[2::10] = h[2::10, :1]
    h[3::10] = h[3::10, :1] * rayleigh(seed, count, 1, users)[3::10]
    h[4::10] *= 10 ** rng.uniform(-3, 0, h[4::10, :, :1].shape)
    h[5::10, ::2] *= 1e-3
    h[6::10, -1] = h[6::10, 0]
    h[7::10] = np.eye(antennas)[np.arange(users) % antennas]  # equal, and either orthogonal or identical
    h[8::10] = h[8::10, :1] + 1e-3 * h[8::10]
    return h, rng.uniform(-20, 60, count)
