"""The figures by which a reader can tell whether channels were read as they were meant."""

from collections.abc import Iterator, Mapping

import numpy as np

from rsma_env._types import Array

_CHUNK_ENTRIES = 2**18
_PERCENTILES = (0, 5, 50, 95, 100)
_MOST_PARTNERS = 16  # each user is correlated with so many others, since a ray tracer's sample has thousands


def _finite_chunks(channels: Array, is_finite: Array) -> Iterator[Array]:
    """Copies, small enough that nothing the size of the data is allocated."""
    _, users, antennas = channels.shape
    step = max(_CHUNK_ENTRIES // (users * antennas), 1)
    for start in range(0, len(channels), step):
        rows = slice(start, start + step)
        yield channels[rows][is_finite[rows]].astype(np.complex128, order="C")


def _to_unit_norm(chunk: Array) -> tuple[Array, Array]:
    """Scale each user in place. Returns which are not all zero, and the gain per antenna that those had, in dB."""
    parts = chunk.view(np.float64)
    peaks = np.abs(parts).max(axis=-1)
    is_heard = peaks > 0
    parts /= np.where(is_heard, peaks, 1.0)[..., None]  # first, so that the squares can neither overflow nor vanish
    norms = np.linalg.norm(chunk, axis=-1)
    chunk /= np.where(is_heard, norms, 1.0)[..., None]
    gains_db = 20 * np.log10(peaks[is_heard]) + 10 * np.log10(norms[is_heard] ** 2 / chunk.shape[-1])
    return is_heard, gains_db


def _shifts_to_partners(users: int) -> Array:
    evenly_spaced = np.linspace(1, users - 1, min(users - 1, _MOST_PARTNERS))
    return np.unique(evenly_spaced.round().astype(np.int64))


def _rayleigh_correlation(antennas: int) -> float:
    """The mean for independent Rayleigh channels, whose squared correlation is Beta(1, antennas - 1)."""
    return float(np.prod([k / (k + 0.5) for k in range(1, antennas)]))


def statistics_of(channels: Array) -> dict[str, float]:
    """`FileReport.statistics`, for channels shaped (samples, users, antennas)."""
    _, users, antennas = channels.shape
    is_finite = np.asarray(np.isfinite(channels).all(axis=(1, 2)))
    gains_of_chunks = []
    zero_users = 0
    correlation_sum = 0.0
    pairs = 0
    for chunk in _finite_chunks(channels, is_finite):
        is_heard, gains_db = _to_unit_norm(chunk)
        gains_of_chunks.append(gains_db)
        zero_users += int(np.count_nonzero(~is_heard))
        for shift in _shifts_to_partners(users):
            overlaps = (chunk.conj() * np.roll(chunk, shift, axis=1)).sum(-1)
            correlation_sum += float(np.abs(overlaps).sum())
            pairs += int(np.count_nonzero(is_heard & np.roll(is_heard, shift, axis=1)))

    found: dict[str, float] = {"nan_samples": int(np.count_nonzero(~is_finite)), "zero_users": zero_users}
    gains_db = np.concatenate(gains_of_chunks)
    if gains_db.size:
        found |= {f"gain_db_{percent}": float(np.percentile(gains_db, percent)) for percent in _PERCENTILES}
    if pairs:
        found |= {"correlation": correlation_sum / pairs, "rayleigh_correlation": _rayleigh_correlation(antennas)}
    return found


def describe_statistics(found: Mapping[str, float]) -> Iterator[str]:
    remedy = " (--drop-blocked leaves them out)" if found["zero_users"] else ""
    yield f"  Samples with NaN or infinity: {found['nan_samples']:,}"
    yield f"  All-zero users: {found['zero_users']:,}{remedy}"
    if "gain_db_50" in found:
        low, p5, median, p95, high = (found[f"gain_db_{percent}"] for percent in _PERCENTILES)
        yield (
            f"  Gain per antenna: median {median:.1f} dB, 5% to 95% {p5:.1f} to {p95:.1f} dB, "
            f"all {low:.1f} to {high:.1f} dB (a spread of {high - low:.1f} dB)"
        )
    if "correlation" in found:
        yield (
            f"  Users' correlation |h1'h2|/(|h1||h2|): mean {found['correlation']:.3f}, "
            f"against {found['rayleigh_correlation']:.3f} for independent Rayleigh fading"
        )
