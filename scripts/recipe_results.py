"""Print the tables of docs/results.md. `make results` trains every short recipe with five seeds for the first.

With --elsewhere it prints only the second, which trains nothing. Its rows on files need RSMA_DATA.
With --pretrained it first trains the pretrained two-user agents again, and replaces those in the package.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import rsma_agents
import rsma_eval
from rsma_eval._encoding import let_streams_degrade

POWER_SPLIT = "RSMA-PowerSplit-v0"
IMPERFECT_CSIT = "RSMA-ImperfectCSIT-v0"
BEAMFORMING = "RSMA-Beamforming-v0"
# The env, the policy's name in the table, and the options of `rsma train`.
RECIPES = [
    (POWER_SPLIT, "PPO", ["--seeds", "0-4"]),
    (POWER_SPLIT, "SAC", ["--seeds", "0-4", "--algorithm", "sac"]),
    (POWER_SPLIT, "TD3", ["--seeds", "0-4", "--algorithm", "td3"]),
    (POWER_SPLIT, "DDPG", ["--seeds", "0-4", "--algorithm", "ddpg"]),
    (POWER_SPLIT, "PPO on raw CSI", ["--observation", "csi"]),
    (IMPERFECT_CSIT, "PPO", ["--seeds", "0-4"]),
    (BEAMFORMING, "PPO", ["--seeds", "0-4"]),
]
MODELS: dict[str, dict[str, Any]] = {
    "`--channel cell`": {"channel": "cell"},
    "`--channel rician`": {"channel": "rician"},
    "`--channel rayleigh user_correlation=0.9`": {"channel": {"model": "rayleigh", "user_correlation": 0.9}},
    "`--num-antennas 64`": {"num_antennas": 64},
    "`--weak-user-db -35:-15 --snr-db 20:45`": {"weak_user_db": (-35, -15), "snr_db": (20, 45)},
}
# How docs/files.md reads them.
_ISAC = {"file": "channels/isac_cell.mat", "axes": "antenna,user"}
FILES: dict[str, dict[str, Any]] = {
    "`intel5300.mat`": {
        "file": "channels/intel5300.mat",
        "variable": "csi",
        "axes": "antenna,subcarrier,packet",
        "pair_positions": True,
        "normalize": True,
    },
    "`isac_cell.mat`, 16 antennas": _ISAC | {"variable": "H_total{1}"},
    "`isac_cell.mat`, 32 antennas": _ISAC | {"variable": "H_total{2}"},
    "`isac_cell.mat`, 64 antennas": _ISAC | {"variable": "H_total{3}"},
    "`miso_2cell.mat`": {
        "file": "channels/miso_2cell.mat",
        "variable": "channel",
        "axes": "rx,antenna,user,station=0",
        "conjugate": True,
    },
    "`channels_1_1.mat`": {"file": "luo_mao/channels_1_1.mat", "axes": "antenna,user,sample"},
    "`channels_1_0.3.mat`": {"file": "luo_mao/channels_1_0.3.mat", "axes": "antenna,user,sample"},
}
FILE_SNR_DB = range(0, 31)  # a file has few pairs, so each is played at all of these
FEWEST_FOR_ALL_AGENTS = 1000  # episodes; the others take minutes for a file, however small


def train(env_id: str, name: str, options: list[str]) -> Path:
    out = Path("runs", "results", f"{env_id}-{name.lower().replace(' ', '-')}")
    words = ["train", "--env", env_id, *options, "--out", str(out), "--resume"]
    subprocess.run([sys.executable, "-m", "rsma_eval", *words], stdout=sys.stderr, check=True)
    return out


def replace_pretrained() -> None:
    for env_id in POWER_SPLIT, IMPERFECT_CSIT, BEAMFORMING:
        out = Path("runs", "results", f"{env_id}-wide")
        command = f"rsma train --env {env_id} --recipe wide"
        rsma_agents.train(out, env_id, recipe="wide", overwrite=True, command=command)
        shipped = rsma_agents.load(env_id).folder
        for name in "config.json", "curve.csv", "weights.npz":
            shutil.copyfile(out / name, shipped / name)


def cell(row: dict[str, float], name: str, scale: float = 100.0, decimals: int = 3) -> str:
    """A figure with the longer side of its interval, as a percentage by default."""
    margin = max(row[f"{name}_high"] - row[name], row[name] - row[f"{name}_low"])
    return f"{scale * row[name]:.{decimals}f} ± {scale * margin:.{decimals}f}"


def print_line(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_header(titles: list[str]) -> None:
    print_line(titles)
    print("|" + "---|" * len(titles))


def recipe_cells(row: dict[str, float]) -> list[str]:
    given_estimate = ""
    if "ratio_to_best_given_estimate" in row:
        given_estimate = cell(row, "ratio_to_best_given_estimate")
    return [
        cell(row, "mean_rate", scale=1.0),
        cell(row, "ratio"),
        given_estimate,
        cell(row, "gap_closed", decimals=2),
        f"{100 * row['worst_percentile']:.2f}",
    ]


def print_recipes() -> None:
    runs_by_env: dict[str, dict[str, object]] = {}
    for env_id, name, options in RECIPES:
        runs = runs_by_env.setdefault(env_id, {})
        runs[name] = train(env_id, name, options)

    print_header(
        [
            "Env",
            "Policy",
            "Mean rate",
            "% of best",
            "% of best given estimate",
            "% of gap closed",
            "Worst percentile, %",
        ]
    )
    for env_id, runs in runs_by_env.items():
        result = rsma_eval.evaluate(runs | {"pretrained": env_id})
        for policy in result.policies:
            if policy["kind"] == "baseline" and policy["key"] != "constant":
                continue
            label = policy["name"]
            if policy["seeds"] > 1:
                label += ", 5 seeds"
            print_line([env_id, label, *recipe_cells(result.row(policy["name"]))])


def settings_elsewhere() -> dict[str, dict[str, Any]]:
    """The keywords of `evaluate` for each row of the second table."""
    settings = dict(MODELS)
    data = os.environ.get("RSMA_DATA")
    if data:
        for name, options in FILES.items():
            channel = options | {"file": Path(data, options["file"])}
            settings[name] = {"channel": channel, "snr_points": FILE_SNR_DB}
    return settings


def other_agents_cells(keywords: dict[str, Any]) -> list[str]:
    imperfect_csit = rsma_eval.evaluate({"agent": IMPERFECT_CSIT}, **keywords).row("agent")
    beamforming = rsma_eval.evaluate({"agent": BEAMFORMING}, **keywords).row("agent")
    return [
        cell(imperfect_csit, "ratio_to_best_given_estimate", decimals=2),
        f"{100 * beamforming['ratio']:.2f}",
        f"{100 * beamforming['gap_closed']:.1f}",
    ]


def print_elsewhere() -> None:
    print_header(
        [
            "Channels",
            "Episodes",
            "Power split: % of best",
            "% of gap closed",
            "Imperfect CSIT: % of best given estimate",
            "Beamforming: % of best",
            "% of gap closed",
        ]
    )
    for name, keywords in settings_elsewhere().items():
        result = rsma_eval.evaluate({"agent": POWER_SPLIT}, **keywords)
        power_split = result.row("agent")
        episodes = result.setting["episodes"]
        cells = [name, f"{episodes:,}", cell(power_split, "ratio"), cell(power_split, "gap_closed", decimals=2)]
        if episodes >= FEWEST_FOR_ALL_AGENTS:
            cells += other_agents_cells(keywords)
        else:
            cells += ["", "", ""]
        print_line(cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--elsewhere", action="store_true")
    parser.add_argument("--pretrained", action="store_true")
    options = parser.parse_args()
    let_streams_degrade()
    if options.pretrained:
        replace_pretrained()
    if not options.elsewhere:
        print_recipes()
        print()
    print_elsewhere()


if __name__ == "__main__":
    main()
