"""Train every shipped recipe with five seeds, and print the table of docs/results.md. Run it with `make results`."""

import subprocess
import sys
from pathlib import Path

import rsma_eval
from rsma_eval._encoding import let_streams_degrade

RECIPES = [
    ("RSMA-PowerSplit-v0", "ppo"),
    ("RSMA-PowerSplit-v0", "sac"),
    ("RSMA-PowerSplit-v0", "td3"),
    ("RSMA-ImperfectCSIT-v0", "ppo"),
    ("RSMA-Beamforming-v0", "ppo"),
]


def cell(row: dict[str, float], name: str, scale: float = 100.0, decimals: int = 3) -> str:
    margin = max(row[f"{name}_high"] - row[name], row[name] - row[f"{name}_low"])
    return f"{scale * row[name]:.{decimals}f} ± {scale * margin:.{decimals}f}"


def table_line(result: rsma_eval.Result, policy: dict[str, str], label: str) -> str:
    row = result.row(policy["name"])
    reachable = cell(row, "ratio_to_best_given_estimate") if "ratio_to_best_given_estimate" in row else ""
    cells = [cell(row, "mean_rate", 1.0), cell(row, "ratio"), reachable, cell(row, "gap_closed", decimals=2)]
    return f"| {result.setting['env_id']} | {label} | {' | '.join(cells)} | {100 * row['worst_percentile']:.2f} |"


def main() -> None:
    let_streams_degrade()
    by_env: dict[str, dict[str, object]] = {}
    for env_id, algorithm in RECIPES:
        out = Path("runs", "results", f"{env_id}-{algorithm}")
        options = ["--env", env_id, "--algorithm", algorithm, "--seeds", "0-4", "--out", str(out), "--resume"]
        subprocess.run([sys.executable, "-m", "rsma_eval", "train", *options], stdout=sys.stderr, check=True)
        by_env.setdefault(env_id, {})[algorithm.upper()] = out
    print("| Env | Policy | Mean rate | % of best | % of best given estimate | % of gap closed | Worst percentile, % |")
    print("|---|---|---|---|---|---|---|")
    for env_id, agents in by_env.items():
        result = rsma_eval.evaluate(agents | {"pretrained": env_id})
        for policy in result.policies:
            if policy["kind"] != "baseline" or policy["key"] == "constant":
                print(table_line(result, policy, policy["name"] + (", 5 seeds" if policy["seeds"] > 1 else "")))


if __name__ == "__main__":
    main()
