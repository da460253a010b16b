"""The model worked out again from explicit precoders, sharing no code with the package."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.optimize

DATA = Path(os.environ.get("RSMA_DATA", "RSMA_DATA is not set")).resolve()
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="RSMA_DATA does not name the folder of public channel files")


def published_channels(name):
    return scipy.io.loadmat(DATA / "luo_mao" / name)["channel"].transpose(2, 1, 0)


def rayleigh(seed, count, antennas=2, users=2):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=(count, users, antennas)) + 1j * rng.normal(size=(count, users, antennas))) / 2**0.5


def unit(vector):
    return vector / np.linalg.norm(vector)


def stream_rates(h, precoders):
    """Private rates (..., users) and the common rate (...), by equations (3) to (5)."""
    received = np.abs(h.conj() @ np.swapaxes(precoders, -1, -2)) ** 2
    private = received[..., :-1]
    own = np.einsum("...kk->...k", private)
    others = (private * (1 - np.eye(h.shape[-2]))).sum(-1)
    common = np.log1p(received[..., -1] / (1 + own + others)).min(-1)
    return np.log1p(own / (1 + others)) / np.log(2), common / np.log(2)


def fair_rate(h, precoders):
    private, common = stream_rates(h, precoders)
    lowest = np.sort(private, axis=-1)
    return np.min([(common + lowest[..., :m].sum(-1)) / m for m in range(1, h.shape[-2] + 1)], axis=0)


def split_precoders(h, t, snr_db):
    """Zero-forcing by pseudo-inverse, the multicast beam of equation (9) and water-filling: (..., 3, antennas)."""
    t, power = np.asarray(t, dtype=float), 10 ** (snr_db / 10)
    inner = np.vdot(h[0], h[1])
    common = unit(unit(h[0]) + unit(h[1]) * np.exp(-1j * np.angle(inner)))
    if h.shape[1] == 1:
        return np.sqrt((1 - t) * power)[..., None, None] * np.array([[0], [0], common])
    beams = np.array([unit(column) for column in np.linalg.pinv(h.conj()).T])
    floors = 1 / np.abs((h.conj() * beams).sum(-1)) ** 2
    first = np.clip((t * power + floors[1] - floors[0]) / 2, 0, t * power)
    powers = np.stack([first, t * power - first, (1 - t) * power], axis=-1)
    return np.sqrt(powers)[..., None] * np.vstack([beams, common])


def design_precoders(h, design, snr_db):
    """The five numbers of the beamforming task, by turning one unit vector towards another."""

    def turn(start, end, part):
        end = end * np.exp(-1j * np.angle(np.vdot(start, end)))
        angle = np.arccos(min(np.vdot(start, end).real, 1.0))
        return unit(np.sin((1 - part) * angle) * start + np.sin(part * angle) * end)

    order = np.argsort(-np.linalg.norm(h, axis=1), kind="stable")
    strong, weak = unit(h[order[0]]), unit(h[order[1]])
    t, share = design[:2]
    precoders = np.empty((3, h.shape[1]), complex)
    for user, own, other, part, power in zip(
        order, (strong, weak), (weak, strong), design[2:4], (t * share, t * (1 - share)), strict=True
    ):
        precoders[user] = np.sqrt(power) * turn(unit(own - np.vdot(other, own) * other), own, part)
    precoders[2] = np.sqrt(1 - t) * turn(strong, weak, design[4])
    return precoders * 10 ** (snr_db / 20)


def search_t(rate_at):
    """The highest rate on a dense grid that reaches tiny t, refined around its best few local maxima."""
    grid = np.unique(np.concatenate([np.linspace(0, 1, 801), np.logspace(-10, 0, 401)]))
    rates = rate_at(grid)
    padded = np.pad(rates, 1, constant_values=-1)
    peaks = np.flatnonzero((rates >= padded[:-2]) & (rates >= padded[2:]))
    best = rates.max()
    for peak in peaks[np.argsort(-rates[peaks])[:4]]:
        points = grid
        for _ in range(10):
            points = np.linspace(points[max(peak - 1, 0)], points[min(peak + 1, len(points) - 1)], 41)
            values = rate_at(points)
            peak, best = values.argmax(), max(best, values.max())
    return best


def hard_channels(seed, count):
    """(channel, snr_db) with 2 to 8 antennas at −10 to 40 dB. A third are nearly collinear, a third very unequal."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        h = rayleigh(rng.integers(2**32), 1, rng.integers(2, 9))[0]
        if rng.random() < 1 / 3:
            h[1] = h[0] * np.exp(2j * np.pi * rng.random()) + h[1] * 10 ** rng.uniform(-4, -0.5)
        h[1] *= 10 ** (rng.uniform(-2.5, -0.5) if rng.random() < 1 / 3 else rng.uniform(-0.5, 0))
        yield h[rng.permutation(2)], rng.uniform(-10, 40)


def multi_start_rate(h, snr_db, starts=6, seed=0):
    """The best rate that SLSQP reaches from random complex precoders, with no structure but the channels' span."""
    h = np.linalg.qr(h.T)[1].T * 10 ** (snr_db / 20)
    rng, scale = np.random.default_rng(seed), np.log2(1 + np.linalg.norm(h, axis=1).min() ** 2)

    def precoders(x):
        beams = x[..., :12] / np.linalg.norm(x[..., :12], axis=-1, keepdims=True)
        return (beams[..., :6] + 1j * beams[..., 6:]).reshape(*x.shape[:-1], 3, 2)

    def slack(x):
        """The last three numbers are the two common shares and the rate."""
        received = np.abs(h.conj() @ np.swapaxes(precoders(x), -1, -2)) ** 2
        own, leak = received[..., [0, 1], [0, 1]], received[..., [0, 1], [1, 0]]
        private, common = np.log2(1 + own / (1 + leak)), np.log2(1 + received[..., 2] / (1 + own + leak))
        shares = x[..., 12:14]
        return np.concatenate([private / scale + shares - x[..., 14:], common / scale - shares.sum(-1)[..., None]], -1)

    def slopes(x):
        values = slack(x + 1e-7 * np.vstack([np.eye(15), -np.eye(15)]))
        return (values[:15] - values[15:]).T / 2e-7

    best = 0.0
    for _ in range(starts):
        start = np.append(unit(rng.normal(size=12) * np.tile(np.repeat(rng.uniform(0.1, 1, 3), 2), 2)), [0, 0, 0])
        found = scipy.optimize.minimize(
            lambda x: -x[14], start, jac=lambda x: -np.eye(15)[14], method="SLSQP",
            bounds=[(None, None)] * 12 + [(0, None)] * 3, constraints={"type": "ineq", "fun": slack, "jac": slopes},
            options={"maxiter": 200, "ftol": 1e-10},
        )  # fmt: skip
        best = max(best, fair_rate(h, precoders(found.x)))
    return best


def many_users(seed, count, users, antennas):
    """Channels and SNRs of the multi-user distribution: gains of −10 to 0 dB, at 0 to 30 dB."""
    rng = np.random.default_rng([seed, users, antennas])
    gains = 10 ** (rng.uniform(-10, 0, (count, users, 1)) / 20)
    return gains * rayleigh(rng.integers(2**32), count, antennas, users), rng.uniform(0, 30, count)


def sum_rate(h, precoders, weights=1.0, minima=0.0):
    """The weighted sum rate where the minima can be met, and the shortfall."""
    private, common = stream_rates(h, precoders)
    weights, lacks = np.broadcast_to(weights, private.shape), np.maximum(minima - private, 0)
    spare = common - lacks.sum(-1)
    return (weights * (private + lacks)).sum(-1) + weights.max(-1) * spare, np.maximum(-spare, 0)


def dirty_paper(h, snr_db, weights=None):
    """The max-min capacity, or with weights the weighted sum capacity, of the dual uplink by cvxpy."""
    import itertools

    import cvxpy as cp

    h = np.linalg.qr(h.T)[1].T * 10 ** (snr_db / 20)
    powers, users = cp.Variable(len(h), nonneg=True), range(len(h))
    outers = [np.outer(row, row.conj()) for row in h]
    real = [np.block([[one.real, -one.imag], [one.imag, one.real]]) for one in outers]

    def rate(members):
        return cp.log_det(np.eye(len(real[0])) + sum(powers[k] * real[k] for k in members)) / (2 * np.log(2))

    if weights is None:
        sets = [members for size in users for members in itertools.combinations(users, size + 1)]
        goal = cp.min(cp.hstack([rate(members) / len(members) for members in sets]))
    else:
        order = np.argsort(-weights)
        drops = -np.diff(weights[order], append=0)
        goal = sum(drops[k] * rate(order[: k + 1]) for k in users)
    return cp.Problem(cp.Maximize(goal), [cp.sum(powers) <= 1]).solve(solver=cp.CLARABEL)


def ladder_rate(h, common):
    """The best max-min rate of a plain design, at a power budget of 1.

    The m strongest users have MMSE beams of equal power, and the rest goes on the unit beams `common`.
    """
    count, users, antennas = h.shape
    h = np.take_along_axis(h, np.argsort(-np.linalg.norm(h, axis=2), axis=1)[..., None], axis=1)
    best = np.zeros(count)
    for m in range(1, users + 1):
        served = h[:, :m].swapaxes(1, 2)
        for t in np.geomspace(1e-8, 1, 33):
            beams = np.linalg.solve(np.eye(antennas) + t / m * served @ h[:, :m].conj(), served).swapaxes(1, 2)
            precoders = np.zeros((count, users + 1, antennas), complex)
            precoders[:, :m] = np.sqrt(t / m) * beams / np.linalg.norm(beams, axis=2, keepdims=True)
            precoders[:, -1] = np.sqrt(1 - t) * common
            best = np.maximum(best, fair_rate(h, precoders))
    return best


def one_antenna_rate(gains):
    """The best max-min rate at which the m strongest users have private streams of one SINR, for `gains` (n, users).

    The private power that this SINR takes has a closed form, so only m and the SINR are searched.
    """
    gains = -np.sort(-gains, axis=1)
    users = gains.shape[1]
    best = np.zeros(len(gains))
    for m in range(1, users + 1):
        t = np.geomspace(1e-9, 1, 2000)[:, None]
        own_part = t / (m * t + (1 / gains[:, :m]).sum(1))  # of all that a served user hears, without the common stream
        private = -np.log2(1 - own_part)
        common = np.log2(1 + (1 - t) / (t + 1 / gains[:, -1]))
        others = common / (users - m) if m < users else np.inf
        best = np.maximum(best, np.minimum(others, (common + m * private) / users).max(0))
    return best
