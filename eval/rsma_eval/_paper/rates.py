"""Fig. 1: the rate and the CPU time of every method against SNR."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from rsma_env import Allocation, Rayleigh, oracle, solve
from rsma_env._types import Array
from rsma_eval import _plotting as look

SNR_DB = (5, 10, 15, 20, 25, 30)
_SCHEMES = {
    "rsma": ("RSMA", look.BLUE, "s"),
    "sdma": ("SDMA", look.GREEN, "x"),
    "noma": ("NOMA", look.PURPLE, "v"),
    "multicast": ("Multicast", look.ORANGE, "*"),
}
_ITERATIONS = {"sca": "-", "wmmse": "--"}


class Method(NamedTuple):
    label: str
    run: Callable[[Array, float], Allocation]
    line: look.LineStyle


def _methods() -> dict[str, Method]:
    line = look.line_style
    methods = {
        "fast": Method("Fast solver", solve, line(look.BLACK, ":", "+")),
        "oracle": Method("Exact oracle", oracle, line(look.VERMILION, ":", "^")),
        "closed_form": Method("Paper's closed form", partial(oracle, rule="paper"), line(look.VERMILION, "-", "o")),
        "rsma_gpi": Method("RSMA, GPI", partial(solve, method="gpi"), line(look.SKY, "-.", "D")),
    }
    for scheme, (name, colour, marker) in _SCHEMES.items():
        for method, dashes in _ITERATIONS.items():
            run = partial(solve, method=method, scheme=scheme)
            methods[f"{scheme}_{method}"] = Method(f"{name}, {method.upper()}", run, line(colour, dashes, marker))
    return methods


METHODS = _methods()


class Point(NamedTuple):
    """A row of the figure's CSV."""

    channels: str
    samples: int
    method: str
    snr_db: float
    mean_rate: float
    mean_cpu_seconds: float
    unconverged: int


def seeded_channels(samples: int, seed: int) -> dict[str, Array]:
    rng = np.random.default_rng(seed)
    return {
        f"variances (1, {variance:g})": Rayleigh().sample(rng, samples, 2) * np.sqrt([[1.0], [variance]])
        for variance in (1.0, 0.3)
    }


def measure(channel_sets: dict[str, Array]) -> Iterator[Point]:
    """One call for each channel, as in the paper. A batch is far quicker for the compiled methods."""
    for name, channels in channel_sets.items():
        for key, method in METHODS.items():
            # Compiling and building the problem happen once for each order of the users, and are not timed.
            method.run(channels[0], SNR_DB[0])
            method.run(channels[0, ::-1], SNR_DB[0])
            for snr_db in SNR_DB:
                started = time.process_time()
                results = [method.run(pair, snr_db) for pair in channels]
                rate = float(np.mean([result.mmf_rate for result in results]))
                seconds = (time.process_time() - started) / len(channels)
                unconverged = sum(not result.converged for result in results)
                yield Point(name, len(channels), key, snr_db, rate, seconds, unconverged)


def draw(points: list[Point]) -> Figure:
    sets = {point.channels: point.samples for point in points}
    figure = Figure(figsize=(look.PAGE, 3.6))
    *panels, timing = figure.subplots(1, len(sets) + 1)
    for key, method in METHODS.items():
        own = [point for point in points if point.method == key]
        for axes, name in zip(panels, sets, strict=True):
            axes.plot(SNR_DB, [point.mean_rate for point in own if point.channels == name], **method.line)
            axes.set(title=f"{name}\n{sets[name]} channels", xlabel="SNR (dB)", ylabel="MMF rate (bit/s/Hz)")
        seconds = np.reshape([point.mean_cpu_seconds for point in own], (-1, len(SNR_DB))).mean(0)
        timing.semilogy(SNR_DB, 1e3 * seconds, label=method.label, **method.line)
    timing.set(title="One call for each channel", xlabel="SNR (dB)", ylabel="CPU time (ms)")
    look.plain_log_axis(timing.yaxis)
    figure.legend(loc="outside lower center", frameon=False, ncols=4)
    return figure
