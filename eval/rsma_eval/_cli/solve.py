"""`rsma solve`."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from rsma_env import Allocation, ChannelSet, inspect_file, load_channels, oracle, solve
from rsma_env import _checks as checks
from rsma_env._types import Array
from rsma_eval._allocations import FIELDS, WRITERS
from rsma_eval._cli import values
from rsma_eval._cli.console import progress_bars, say
from rsma_eval._cli.inspect import READING_OPTIONS
from rsma_eval._cli.options import Solve

_CHANNELS_AT_ONCE = {"oracle": 65_536, "fast": 8192}  # the others are slow enough to show each channel


def _snr_points(options: Solve) -> list[float]:
    points = values.numbers("--snr-db", options.snr_db)
    physical = checks.link_snr_db(points or None, options.tx_power_dbm, options.noise_power_dbm)
    if values.is_range(options.snr_db) or not (points or physical is not None):
        raise checks.InputError("Give --snr-db with one or more numbers, or --tx-power-dbm and --noise-power-dbm.")
    return checks.bounded_array("snr_db", points or [physical], -checks.MAX_DB, checks.MAX_DB).tolist()


def _output(options: Solve) -> Path:
    out = options.out or Path(f"{options.file.stem}-allocations.csv")
    checks.choice("The suffix of --out", out.suffix.lower(), WRITERS)
    if out.resolve() == options.file.resolve():
        raise checks.InputError("--out is the channel file itself. Choose another name.")
    if out.exists() and not options.overwrite:
        raise checks.InputError(f"{out} exists. Choose another --out, or --overwrite it.")
    return out


def _all_users(file: Path, keywords: dict[str, Any]) -> ChannelSet:
    samples = ChannelSet(load_channels(file, **keywords))
    report = inspect_file(file, **{key: keywords[key] for key in READING_OPTIONS if key in keywords})
    samples.origin, samples.means_hw = report.origin, report.means_hw and "conjugate" not in keywords
    samples.subcarriers = 1 if "normalize" in keywords else report.subcarriers
    if dropped := report.statistics["nan_samples"]:
        samples.origin += f" Samples dropped for NaN: {dropped:,}."
    return samples


def _read(options: Solve) -> tuple[ChannelSet, dict[str, Any]]:
    """The channels, and for each of a row's users its place in the file."""
    keywords = values.file_keywords(options.file_options)
    if options.all_users and keywords.keys() & {"pair_positions", "pair_seed"}:
        raise checks.InputError("--all-users makes no pairs, so it takes no pairing option.")
    samples = _all_users(options.file, keywords) if options.all_users else values.pairs_in(options.file, keywords)
    sample, user = (
        np.indices(samples.channels.shape[:2], dtype=np.int64)
        if samples.members is None
        else samples.members.transpose(2, 0, 1)
    )
    return samples, {
        "file_samples": sample,
        "file_users": np.array(keywords["users"], dtype=np.int64)[user] if "users" in keywords else user,
    }


def _allocate(options: Solve, channels: Array, snr_db: float) -> Allocation:
    if options.method == "oracle":
        return oracle(channels, snr_db, options.rule)
    return solve(channels, snr_db, options.method, options.scheme)


def run(options: Solve, words: list[str]) -> None:
    is_oracle = options.method == "oracle"
    if options.scheme != "rsma" if is_oracle else options.rule != "exact":
        raise checks.InputError("--rule is for --method oracle, and --scheme is for the other methods.")
    out = _output(options)
    samples, places = _read(options)
    points = _snr_points(options)
    samples.warn_if_absurd(float(np.mean(points)), from_dbm=options.tx_power_dbm is not None)
    samples.warn_if_wideband(options.noise_power_dbm)

    pieces: dict[str, list[Array]] = {name: [] for name in FIELDS}
    step = _CHANNELS_AT_ONCE.get(options.method, 1)
    with progress_bars() as update:
        for i, snr_db in enumerate(points):
            for start in range(0, len(samples), step):
                allocation = _allocate(options, samples.channels[start : start + step], snr_db)
                for name, parts in pieces.items():
                    parts.append(getattr(allocation, name))
                update("solving", i * len(samples) + min(start + step, len(samples)), len(points) * len(samples))
    arrays = {name: np.tile(place, (len(points), 1)) for name, place in places.items()}
    arrays["snr_db"] = np.repeat(points, len(samples))
    arrays |= {name: np.concatenate(pieces.pop(name)) for name in FIELDS}
    if samples.means_hw:  # h·conj(w) has the magnitude of hᴴw
        arrays["precoders"] = arrays["precoders"].conj()
    labels: dict[str, Any] = {"method": options.method, "scheme": options.scheme, "rule": options.rule}
    out.parent.mkdir(parents=True, exist_ok=True)
    WRITERS[out.suffix.lower()](out, arrays, labels)

    _, users, antennas = samples.channels.shape
    print(samples.origin)
    if samples.means_hw or options.file_options.conjugate:
        print("The precoders are for y = Hx: apply them to the file's values with no conjugate.")
    print(f"channels {len(samples):,}; users {users}; antennas {antennas}; all-zero users {samples.zero_users:,}")
    for snr_db, rates in zip(points, arrays["mmf_rate"].reshape(len(points), -1), strict=True):
        print(f"mean rate at {snr_db:g} dB: {rates.mean():.6f} bit/s/Hz")
    for status, count in Counter(arrays["status"][arrays["status"] != "converged"].tolist()).items():
        say(f"rsma: warning: {count:,} of the rows are marked: {status}")
    say(f"Allocations: {out}")
