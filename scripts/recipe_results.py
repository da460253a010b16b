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

POWER_SPLIT, IMPERFECT_CSIT, BEAMFORMING = ENV_IDS = (
    "RSMA-PowerSplit-v0",
    "RSMA-ImperfectCSIT-v0",
    "RSMA-Beamforming-v0",
)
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
        "file": "channels/intel5300.mat", "variable": "csi", "axes": "antenna,subcarrier,packet",
        "pair_positions": True, "normalize": True,
    },
    **{f"`isac_cell.mat`, {8 * 2**i} antennas": _ISAC | {"variable": f"H_total{{{i}}}"} for i in (1, 2, 3)},
    "`miso_2cell.mat`": {
        "file": "channels/miso_2cell.mat", "variable": "channel", "axes": "rx,antenna,user,station=0",
        "conjugate": True,
    },
    **{
        f"`{name}`": {"file": f"luo_mao/{name}", "axes": "antenna,user,sample"}
        for name in ("channels_1_1.mat", "channels_1_0.3.mat")
    },
}  # fmt: skip
FILE_SNR_DB = range(0, 31)  # a file has few pairs, so each is played at all of these
FEWEST_FOR_ALL_AGENTS = 1000  # episodes; the others take minutes for a file, however small


def train(env_id: str, name: str, options: list[str]) -> Path:
    out = Path("runs", "results", f"{env_id}-{name.lower().replace(' ', '-')}")
    words = ["train", "--env", env_id, *options, "--out", str(out), "--resume"]
    subprocess.run([sys.executable, "-m", "rsma_eval", *words], stdout=sys.stderr, check=True)
    return out


def replace_pretrained() -> None:
    for env_id in ENV_IDS:
        out, command = Path("runs", "results", f"{env_id}-wide"), f"rsma train --env {env_id} --recipe wide"
        rsma_agents.train(out, env_id, recipe="wide", overwrite=True, command=command)
        shipped = rsma_agents.load(env_id).folder
        for name in "config.json", "curve.csv", "weights.npz":
            shutil.copyfile(out / name, shipped / name)


def cell(row: dict[str, float], name: str, scale: float = 100.0, decimals: int = 3) -> str:
    margin = max(row[f"{name}_high"] - row[name], row[name] - row[f"{name}_low"])
    return f"{scale * row[name]:.{decimals}f} ± {scale * margin:.{decimals}f}"


def table_line(result: rsma_eval.Result, policy: dict[str, str], label: str) -> str:
    row = result.row(policy["name"])
    reachable = cell(row, "ratio_to_best_given_estimate") if "ratio_to_best_given_estimate" in row else ""
    cells = [cell(row, "mean_rate", 1.0), cell(row, "ratio"), reachable, cell(row, "gap_closed", decimals=2)]
    return f"| {result.setting['env_id']} | {label} | {' | '.join(cells)} | {100 * row['worst_percentile']:.2f} |"


def print_recipes() -> None:
    by_env: dict[str, dict[str, object]] = {}
    for env_id, name, options in RECIPES:
        by_env.setdefault(env_id, {})[name] = train(env_id, name, options)
    print("| Env | Policy | Mean rate | % of best | % of best given estimate | % of gap closed | Worst percentile, % |")
    print("|---|---|---|---|---|---|---|")
    for env_id, agents in by_env.items():
        result = rsma_eval.evaluate(agents | {"pretrained": env_id})
        for policy in result.policies:
            if policy["kind"] != "baseline" or policy["key"] == "constant":
                print(table_line(result, policy, policy["name"] + (", 5 seeds" if policy["seeds"] > 1 else "")))


def print_elsewhere() -> None:
    settings = dict(MODELS)
    if data := os.environ.get("RSMA_DATA"):
        for name, options in FILES.items():
            settings[name] = {"channel": options | {"file": Path(data, options["file"])}, "snr_points": FILE_SNR_DB}
    print(
        "| Channels | Episodes | Power split: % of best | % of gap closed | Imperfect CSIT: % of best given estimate "
        "| Beamforming: % of best | % of gap closed |\n|---|---|---|---|---|---|---|"
    )
    for name, keywords in settings.items():
        result = rsma_eval.evaluate({"agent": POWER_SPLIT}, **keywords)
        split, episodes, others = result.row("agent"), result.setting["episodes"], ["", "", ""]
        if episodes >= FEWEST_FOR_ALL_AGENTS:
            estimated, beams = (rsma_eval.evaluate({"agent": one}, **keywords).row("agent") for one in ENV_IDS[1:])
            others = [cell(estimated, "ratio_to_best_given_estimate", decimals=2)]
            others += [f"{100 * beams['ratio']:.2f}", f"{100 * beams['gap_closed']:.1f}"]
        cells = [cell(split, "ratio"), cell(split, "gap_closed", decimals=2), *others]
        print(f"| {name} | {episodes:,} | {' | '.join(cells)} |", flush=True)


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
