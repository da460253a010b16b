"""`rsma solve`."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from rsma_env import Allocation, ChannelSet, capacity, inspect_file, load_channels, oracle, solve
from rsma_env import _checks as checks
from rsma_env._types import Array
from rsma_eval._allocations import FIELDS, SUFFIXES, write_allocations
from rsma_eval._cli import values
from rsma_eval._cli.console import progress_bars, say
from rsma_eval._cli.inspect import READING_OPTIONS
from rsma_eval._cli.options import Solve

_UNMET = "minimum rates not met"


def _snr_points(options: Solve) -> list[float]:
    points = values.numbers("--snr-db", options.snr_db)
    physical = checks.link_snr_db(points or None, options.tx_power_dbm, options.noise_power_dbm)
    if values.is_range(options.snr_db) or not (points or physical is not None):
        raise checks.InputError("Give --snr-db with one or more numbers, or --tx-power-dbm and --noise-power-dbm.")
    return checks.bounded_array("snr_db", points or [physical], -checks.MAX_DB, checks.MAX_DB).tolist()


def _output(options: Solve) -> Path:
    out = options.out or Path(f"{options.file.stem}-allocations.csv")
    checks.choice("The suffix of --out", out.suffix.lower(), SUFFIXES)
    if out.resolve() == options.file.resolve():
        raise checks.InputError("--out is the channel file itself. Choose another name.")
    if out.exists() and not options.overwrite:
        raise checks.InputError(f"{out} exists. Choose another --out, or --overwrite it.")
    return out


def _all_users(file: Path, keywords: dict[str, Any]) -> ChannelSet:
    with_blocked = {key: value for key, value in keywords.items() if key != "drop_blocked"}
    samples = ChannelSet(load_channels(file, **with_blocked))
    report = inspect_file(file, **{key: keywords[key] for key in READING_OPTIONS if key in keywords})
    samples.origin, samples.means_hw = report.origin, report.means_hw and "conjugate" not in keywords
    samples.subcarriers = 1 if "normalize" in keywords else report.subcarriers
    if dropped := report.statistics["nan_samples"]:
        samples.origin += f" Samples dropped for NaN: {dropped:,}."
    return samples.without_blocked() if "drop_blocked" in keywords else samples  # which keeps their places in the file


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


def _goal(options: Solve, samples: ChannelSet) -> dict[str, Any]:
    """The objective's arguments."""
    goal: dict[str, Any] = {"objective": options.objective}
    for name, words in {"weights": options.weights, "min_rates": options.min_rates}.items():
        flag = f"--{name.replace('_', '-')}"
        if not (given := values.numbers(flag, words)):
            continue
        if options.objective != "sum_rate":
            raise checks.InputError(f"{flag} needs --objective sum_rate.")
        if values.is_range(words) or len(given) not in (1, samples.num_users):
            pairs = " The file's users are paired unless you pass --all-users." if samples.is_shuffled else ""
            raise checks.InputError(f"{flag} takes one number, or one for each of {samples.num_users} users.{pairs}")
        if len(set(given)) > 1 and samples.is_shuffled:
            raise checks.InputError(
                f"{flag} differ between users, but the pairs are drawn at random. Choose two with --users."
            )
        goal[name] = np.resize(given, samples.channels.shape[1])
    return goal


def _channels_at_once(options: Solve, users: int) -> int:
    """About a second's work."""
    if options.method == "fast":
        return 8192 if users == 2 else max(2**17 // users**3, 32)
    return 65_536 if options.method == "oracle" else 1


def _allocate(options: Solve, channels: Array, snr_db: float, goal: dict[str, Any]) -> Allocation:
    if options.method == "oracle":
        return oracle(channels, snr_db, options.rule)
    return solve(channels, snr_db, options.method, options.scheme, **goal)


def _bounds(channels: Array, snr_db: float, goal: dict[str, Any]) -> Array:
    if channels.shape[1] > checks.MAX_USERS:
        return np.full(len(channels), np.nan)
    return capacity(channels, snr_db, goal["objective"], goal.get("weights"))


def _print_means(options: Solve, points: list[float], arrays: dict[str, Array]) -> None:
    name = "rate" if options.objective == "max_min" else "weighted sum rate" if options.weights else "sum rate"
    means = (arrays[key].reshape(len(points), -1).mean(1) for key in ("value", "bound"))
    for snr_db, value, bound in zip(points, *means, strict=True):
        print(f"mean {name} at {snr_db:g} dB: {value:.6f} bit/s/Hz")
        print(f"  dirty-paper bound: {bound:.6f}" if bound == bound else f"  no bound past {checks.MAX_USERS} users")
    marks = (_UNMET if status.startswith(_UNMET) else status for status in arrays["status"].tolist())
    for status, count in Counter(mark for mark in marks if mark != "converged").items():
        say(f"rsma: warning: {count:,} of the rows are marked: {status}")


def run(options: Solve, words: list[str]) -> None:
    is_oracle = options.method == "oracle"
    if (options.scheme, options.objective) != ("rsma", "max_min") if is_oracle else options.rule != "exact":
        raise checks.InputError(
            "--rule is for --method oracle, and --scheme and --objective are for the other methods."
        )
    out = _output(options)
    samples, places = _read(options)
    points, goal = _snr_points(options), _goal(options, samples)
    samples.warn_if_absurd(float(np.mean(points)), from_dbm=options.tx_power_dbm is not None)
    samples.warn_if_wideband(options.noise_power_dbm)

    pieces: dict[str, list[Array]] = {name: [] for name in FIELDS}
    step = _channels_at_once(options, samples.channels.shape[1])
    with progress_bars() as update:
        for i, snr_db in enumerate(points):
            for start in range(0, len(samples), step):
                channels = samples.channels[start : start + step]
                allocation = _allocate(options, channels, snr_db, goal)
                for name, parts in pieces.items():
                    parts.append(_bounds(channels, snr_db, goal) if name == "bound" else getattr(allocation, name))
                update("solving", i * len(samples) + min(start + step, len(samples)), len(points) * len(samples))
    arrays = {name: np.tile(place, (len(points), 1)) for name, place in places.items()}
    arrays["snr_db"] = np.repeat(points, len(samples))
    arrays |= {name: np.concatenate(pieces.pop(name)) for name in FIELDS}
    arrays |= {name: np.tile(goal[name], (len(arrays["t"]), 1)) for name in ("weights", "min_rates") if name in goal}
    if samples.means_hw:  # h·conj(w) has the magnitude of hᴴw
        arrays["precoders"] = arrays["precoders"].conj()
    labels: dict[str, Any] = {"method": options.method, "scheme": options.scheme, "rule": options.rule}
    labels["objective"] = options.objective
    out.parent.mkdir(parents=True, exist_ok=True)
    write_allocations(out, arrays, labels)

    _, users, antennas = samples.channels.shape
    print(samples.origin)
    if samples.means_hw or options.file_options.conjugate:
        print("The precoders are for y = Hx: apply them to the file's values with no conjugate.")
    print(f"channels {len(samples):,}; users {users}; antennas {antennas}; all-zero users {samples.zero_users:,}")
    if samples.zero_users:
        say("All-zero users count with rate 0. --drop-blocked leaves them out.")
    _print_means(options, points, arrays)
    say(f"Allocations: {out}")
