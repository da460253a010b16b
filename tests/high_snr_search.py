"""A search for two users' best precoders that stays accurate at any SNR. It shares no code with the package."""

import numpy as np
import scipy.optimize

from reference import rayleigh

_STEP = 1e-6


def high_snr_channels(seed, count, lowest_db=50, highest_db=120):
    """(channel, snr_db): in turn Rayleigh, nearly parallel, nearly orthogonal and very unequal, on 2 to 8 antennas."""
    rng = np.random.default_rng(seed)
    for i in range(count):
        h = rayleigh(rng.integers(2**32), 1, rng.integers(2, 9))[0]
        if i % 4 == 1:
            h[1] = h[0] * rng.uniform(0.3, 1) + h[1] * 10 ** rng.uniform(-5, -0.5)
        elif i % 4 == 2:
            h[1] -= h[0] * np.vdot(h[0], h[1]) / np.vdot(h[0], h[0]) * (1 - 10 ** rng.uniform(-5, -0.5))
        elif i % 4 == 3:
            h[1] *= 10 ** rng.uniform(-3, -0.5)
        yield h, rng.uniform(lowest_db, highest_db)


def _rates(plane, x):
    """The users' private rates and their rates for the common stream, (..., 2) each, the strong user first.

    `x` holds the logarithms of the three powers, then of each beam's angle: a private beam's from the other
    user's null, and the common beam's as its two amplitudes along the users.
    """
    strong, weak, apart = plane
    powers = np.exp(x[..., :3])
    powers /= powers.sum(-1, keepdims=True)
    tilts = np.exp(x[..., 3:5])
    odds = np.exp(x[..., 5])
    heard = np.stack([odds + np.cos(apart), odds * np.cos(apart) + 1], -1) ** 2
    heard /= (odds**2 + 2 * odds * np.cos(apart) + 1)[..., None]

    gains = np.array([strong, weak])
    own = gains * powers[..., :2] * np.sin(apart + tilts) ** 2
    leak = gains * (powers[..., :2] * np.sin(tilts) ** 2)[..., ::-1]
    return np.log2(1 + own / (1 + leak)), np.log2(1 + gains * powers[..., 2:] * heard / (1 + own + leak))


def _limits(plane, x, scheme):
    """The max-min rate is the least of these."""
    if scheme == "noma":
        x = x.copy()
        x[..., 1] = -np.inf
        private, common = _rates(plane, x)
        return np.concatenate([private[..., :1], common], -1)
    private, common = _rates(plane, x)
    shared = (private.sum(-1, keepdims=True) + common) / 2
    return np.concatenate([private[..., :1] + common, private[..., 1:] + common, shared], -1)


def searched_rate(h, snr_db, scheme="rsma", starts=6):
    """SLSQP on logarithms, from the best of many random points."""
    h = h[np.argsort(-np.linalg.norm(h, axis=1))]
    triangle = np.abs(np.linalg.qr(h.T)[1])
    gains = 10 ** (snr_db / 10) * np.linalg.norm(h, axis=1) ** 2
    plane = (*gains, np.arctan2(triangle[1, 1], triangle[0, 1]))

    def slack(y):
        return _limits(plane, y[..., :6], scheme) - y[..., 6:]

    def slopes(y):
        return (slack(y + _STEP * np.eye(7)) - slack(y - _STEP * np.eye(7))).T / (2 * _STEP)

    depth = np.log(gains[0] + 3)
    low = np.array([-depth, -depth, -depth, -depth, -depth, -8])
    high = np.array([0, 0, 0, 0.45, 0.45, 8])
    points = np.random.default_rng(0).uniform(low / 2, high, (starts, 200, 6))
    bounds = [*zip(3 * low, np.maximum(high, [0, 0, 0, 0, 0, 24]), strict=True), (0, None)]

    best = 0.0
    for group in points:
        rates = _limits(plane, group, scheme).min(-1)
        found = scipy.optimize.minimize(
            lambda y: -y[6], np.append(group[rates.argmax()], rates.max()), jac=lambda y: -np.eye(7)[6],
            method="SLSQP", bounds=bounds, constraints={"type": "ineq", "fun": slack, "jac": slopes},
            options={"maxiter": 150, "ftol": 1e-10},
        )  # fmt: skip
        best = max(best, _limits(plane, found.x[:6], scheme).min())
    return best


def exact_noma_rate(h, snr_db):
    """For a batch, by bisection on the SINR. The power that a SINR takes is convex in the private beam's leak."""
    gains = 10 ** (np.asarray(snr_db)[..., None] / 10) * np.linalg.norm(h, axis=2) ** 2
    weak, strong = np.sort(gains, axis=1).T
    triangle = np.abs(np.linalg.qr(h.swapaxes(1, 2))[1])
    cosine, sine = triangle[:, :, 1].T / np.linalg.norm(triangle[:, :, 1], axis=1)

    def beam_power(first, second):
        """Of the beam with these amplitudes along the two users."""
        return first**2 + ((second - cosine * first) / sine) ** 2

    def power(sinr, leak):
        first = np.sqrt(sinr * (1 + sinr) / strong)
        second = np.sqrt(sinr * (1 / weak + leak**2))
        common = beam_power(np.maximum(first, cosine * second), np.maximum(second, cosine * first))
        return beam_power(np.sqrt(sinr / strong), leak) + common

    low = np.zeros(len(h))
    high = np.log2(1 + weak)
    for _ in range(36):
        rate = (low + high) / 2
        sinr = 2**rate - 1
        left = np.zeros(len(h))
        right = cosine * np.sqrt(sinr / strong)
        for _ in range(40):
            middle = (left + right) / 2
            nudge = (right - left) / 20
            falls = power(sinr, middle + nudge) < power(sinr, middle - nudge)
            left = np.where(falls, middle - nudge, left)
            right = np.where(falls, right, middle + nudge)
        fits = power(sinr, left) <= 1
        low = np.where(fits, rate, low)
        high = np.where(fits, high, rate)
    return low
