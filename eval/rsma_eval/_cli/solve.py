"""`rsma solve`."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from rsma_env import Allocation, ChannelSet, Link, LinkSet, capacity, inspect_file, load_channels, oracle, solve
from rsma_env import _checks as checks
from rsma_env._types import Array
from rsma_eval._allocations import FIELDS, SUFFIXES, write_allocations
from rsma_eval._arrays import Labels
from rsma_eval._cli import solve_surface, values
from rsma_eval._cli.console import progress_bars, say
from rsma_eval._cli.options import Solve

Goal = dict[str, Any]  # the objective, weights, min_rates and link, as keywords of `solve`

_EFFICIENCY = "energy_efficiency"
_UNMET = "minimum rates not met"


def _refuse_unused_options(options: Solve) -> None:
    if options.method == "oracle":
        has_unused = options.scheme != "rsma" or options.objective != "max_min"
    else:
        has_unused = options.rule != "exact"
    if has_unused:
        raise checks.InputError(
            "--rule is for --method oracle, and --scheme and --objective are for the other methods."
        )


def _link(options: Solve) -> Link:
    flags = vars(options.link_options)
    for name, value in flags.items():
        if value is not None and options.method == "oracle":
            raise checks.InputError(
                f"The closed form knows only the ideal link, so {values.flag_of(name)} needs --method fast."
            )
    return Link.from_keywords(options.objective, tx_power_dbm=options.tx_power_dbm, **flags)


def _is_ideal(goal: Goal) -> bool:
    return goal["objective"] != _EFFICIENCY and not goal["link"].changes()


def _snr_points(options: Solve) -> list[float]:
    points = values.numbers("--snr-db", options.snr_db)
    physical = checks.link_snr_db(points or None, options.tx_power_dbm, options.noise_power_dbm)
    if values.is_range(options.snr_db) or not (points or physical is not None):
        raise checks.InputError("Give --snr-db with one or more numbers, or --tx-power-dbm and --noise-power-dbm.")
    return checks.bounded_array("snr_db", points or [physical], -checks.MAX_DB, checks.MAX_DB).tolist()


def _output(options: Solve) -> Path:
    out = options.out or Path(f"{options.file.stem}-allocations.csv")
    checks.choice("The suffix of --out", out.suffix.lower(), SUFFIXES)
    hops = solve_surface.hop_files(options) if solve_surface.has_surface(options) else []
    if out.resolve() in (options.file.resolve(), *hops):
        raise checks.InputError("--out is the channel file itself. Choose another name.")
    if out.exists() and not options.overwrite:
        raise checks.InputError(f"{out} exists. Choose another --out, or --overwrite it.")
    return out


def _all_users(file: Path, keywords: dict[str, Any]) -> ChannelSet:
    with_blocked = {key: value for key, value in keywords.items() if key != "drop_blocked"}
    samples = ChannelSet(load_channels(file, **with_blocked))
    report = inspect_file(file, **values.reading_keywords(keywords))
    samples.origin = report.origin
    samples.means_hw = report.means_hw and "conjugate" not in keywords
    samples.subcarriers = 1 if "normalize" in keywords else report.subcarriers
    dropped = report.statistics["nan_samples"]
    if dropped:
        samples.origin += f" Samples dropped for NaN: {dropped:,}."
    return samples.without_blocked() if "drop_blocked" in keywords else samples  # which keeps their places in the file


def _read(options: Solve) -> tuple[ChannelSet, dict[str, Array]]:
    """The channels, and for each of a row's users its place in the file."""
    keywords = values.file_keywords(options.file_options)
    if options.all_users and keywords.keys() & {"pair_positions", "pair_seed"}:
        raise checks.InputError("--all-users makes no pairs, so it takes no pairing option.")
    kept = keywords.get("users")
    if solve_surface.has_surface(options):
        samples: ChannelSet = solve_surface.read_links(options, keywords)
        kept = solve_surface.kept_users(options)
    elif options.all_users:
        samples = _all_users(options.file, keywords)
    else:
        samples = values.pairs_in(options.file, keywords)

    if samples.members is None:
        places: Array = np.indices(samples.channels.shape[:2], dtype=np.int64)
    else:
        places = samples.members.transpose(2, 0, 1)
    sample, user = places
    if kept:  # so far they count among the chosen ones
        user = np.array(kept, dtype=np.int64)[user]
    return samples, {"file_samples": sample, "file_users": user}


def _goal(options: Solve, samples: ChannelSet, link: Link) -> Goal:
    goal: Goal = {"objective": options.objective, "link": link}
    for name, words in {"weights": options.weights, "min_rates": options.min_rates}.items():
        flag = values.flag_of(name)
        given = values.numbers(flag, words)
        if not given:
            continue
        if options.objective == "max_min":
            raise checks.InputError(f"{flag} needs --objective sum_rate or {_EFFICIENCY}.")
        if values.is_range(words) or len(given) not in (1, samples.num_users):
            pairs = " The file's users are paired unless you pass --all-users." if samples.is_shuffled else ""
            raise checks.InputError(f"{flag} takes one number, or one for each of {samples.num_users} users.{pairs}")
        if len(set(given)) > 1 and samples.is_shuffled:
            raise checks.InputError(
                f"{flag} differ between users, but the pairs are drawn at random. Choose two with --users."
            )
        goal[name] = np.resize(given, samples.channels.shape[1])
    return goal


def _channels_at_once(options: Solve, samples: ChannelSet) -> int:
    """About a second's work."""
    if isinstance(samples, LinkSet):
        return solve_surface.samples_at_once(samples)
    users = samples.num_users
    if options.method == "fast":
        return 8192 if users == 2 else max(2**17 // users**3, 32)
    return 65_536 if options.method == "oracle" else 1


def _allocate(options: Solve, samples: ChannelSet, rows: slice, snr_db: float, goal: Goal) -> Allocation:
    if isinstance(samples, LinkSet):
        return solve_surface.allocate(options, samples, rows, snr_db, goal)
    channels = samples.channels[rows]
    if options.method == "oracle":
        return oracle(channels, snr_db, options.rule)
    return solve(channels, snr_db, options.method, options.scheme, **goal)


def _bounds(channels: Array, snr_db: float, goal: Goal) -> Array:
    if channels.shape[1] > checks.MAX_USERS:
        return np.full(len(channels), np.nan)
    return capacity(channels, snr_db, goal["objective"], goal.get("weights"), link=goal["link"])


def _solve_all(options: Solve, samples: ChannelSet, points: list[float], goal: Goal) -> dict[str, Array]:
    """Each of `FIELDS`, with a row for every channel at the first SNR, then at the second, and so on."""
    fields: tuple[str, ...] = FIELDS if _is_ideal(goal) else (*FIELDS, "spent")
    if isinstance(samples, LinkSet):  # other phases make other channels, so the bound on these is none
        fields = (*(name for name in fields if name != "bound"), "phases")
    pieces: dict[str, list[Array]] = {name: [] for name in fields}
    step = _channels_at_once(options, samples)
    done = 0
    with progress_bars() as update:
        for snr_db in points:
            for start in range(0, len(samples), step):
                rows = slice(start, start + step)
                channels = samples.channels[rows]
                allocation = _allocate(options, samples, rows, snr_db, goal)
                for name, parts in pieces.items():
                    parts.append(_bounds(channels, snr_db, goal) if name == "bound" else getattr(allocation, name))
                done += len(channels)
                update("solving", done, len(points) * len(samples))
    return {name: np.concatenate(pieces.pop(name)) for name in fields}


def _columns(
    options: Solve, samples: ChannelSet, places: dict[str, Array], points: list[float], goal: Goal
) -> dict[str, Array]:
    """The file's arrays: where each row comes from, its allocation, and what was asked."""
    arrays = {name: np.tile(place, (len(points), 1)) for name, place in places.items()}
    arrays["snr_db"] = np.repeat(points, len(samples))
    arrays |= _solve_all(options, samples, points, goal)
    for name in "weights", "min_rates":
        if name in goal:
            arrays[name] = np.tile(goal[name], (len(points) * len(samples), 1))
    if samples.means_hw:  # h·conj(w) has the magnitude of hᴴw
        arrays["precoders"] = arrays["precoders"].conj()
    if isinstance(samples, LinkSet):
        arrays["phases"] = solve_surface.stored_phases(samples, arrays["phases"])
    return arrays


def _link_labels(link: Link, is_efficiency: bool) -> Labels:
    """Numbers, so that every format holds them: an infinite blocklength for none, and NaN for what has no effect."""
    return {
        "sic_error": link.sic_error,
        "blocklength": link.blocklength or math.inf,
        "error_probability": link.error_probability if link.blocklength else math.nan,
        "power_budget_w": link.power_budget_w if is_efficiency else math.nan,
        "circuit_power_w": link.circuit_power_w if is_efficiency else math.nan,
        "amplifier_efficiency": link.amplifier_efficiency if is_efficiency else math.nan,
    }


def _labels(options: Solve, samples: ChannelSet, goal: Goal) -> Labels:
    labels: Labels = {
        "method": options.method,
        "scheme": options.scheme,
        "rule": options.rule,
        "objective": options.objective,
    }
    if isinstance(samples, LinkSet):
        labels |= solve_surface.labels(options, samples)
    if _is_ideal(goal):
        return labels
    return labels | _link_labels(goal["link"], options.objective == _EFFICIENCY)


def _print_channels(options: Solve, samples: ChannelSet) -> None:
    _, users, antennas = samples.channels.shape
    print(samples.origin)
    if isinstance(samples, LinkSet):
        print(f"In the files' own values, the phases and precoders are for {solve_surface.formula(samples)}.")
    elif samples.means_hw or options.file_options.conjugate:
        print("The precoders are for y = Hx: apply them to the file's values with no conjugate.")
    print(f"channels {len(samples):,}; users {users}; antennas {antennas}; all-zero users {samples.zero_users:,}")
    if samples.zero_users:
        say("All-zero users count with rate 0. --drop-blocked leaves them out.")


def _value_name(options: Solve) -> str:
    if options.objective == "max_min":
        return "rate"
    plain = "energy efficiency" if options.objective == _EFFICIENCY else "sum rate"
    return f"weighted {plain}" if options.weights else plain


def _print_means(options: Solve, points: list[float], arrays: dict[str, Array]) -> None:
    means = arrays["value"].reshape(len(points), -1).mean(1)
    unit = "bit/s/Hz/W" if options.objective == _EFFICIENCY else "bit/s/Hz"
    for place, (snr_db, mean) in enumerate(zip(points, means, strict=True)):
        print(f"mean {_value_name(options)} at {snr_db:g} dB: {mean:.6f} {unit}")
        if "bound" in arrays:
            bound = arrays["bound"].reshape(len(points), -1)[place].mean()
            print(
                f"  no bound past {checks.MAX_USERS} users" if np.isnan(bound) else f"  dirty-paper bound: {bound:.6f}"
            )


def _warn_of_statuses(statuses: list[str]) -> None:
    marks = Counter(_UNMET if status.startswith(_UNMET) else status for status in statuses)
    for mark, count in marks.items():
        if mark != "converged":
            say(f"rsma: warning: {count:,} of the rows are marked: {mark}")


def run(options: Solve, words: list[str]) -> None:
    _refuse_unused_options(options)
    link = _link(options)
    out = _output(options)
    samples, places = _read(options)
    points = _snr_points(options)
    goal = _goal(options, samples, link)
    samples.warn_if_absurd(float(np.mean(points)), from_dbm=options.tx_power_dbm is not None)
    samples.warn_if_wideband(options.noise_power_dbm)

    arrays = _columns(options, samples, places, points, goal)
    out.parent.mkdir(parents=True, exist_ok=True)
    write_allocations(out, arrays, _labels(options, samples, goal))

    _print_channels(options, samples)
    _print_means(options, points, arrays)
    _warn_of_statuses(arrays["status"].tolist())
    say(f"Allocations: {out}")
