import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_trains_from_another_folder(tmp_path, source):
    target, requirement = tmp_path / "site", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
        requirement = next(tmp_path.glob("*.whl"))
        with zipfile.ZipFile(requirement) as wheel:
            top_level = {name.partition("/")[0] for name in wheel.namelist() if ".dist-info" not in name}
        assert top_level == {"rsma_env", "rsma_agents", "rsma_eval"}
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, requirement)
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}}
    assert run(sys.executable, "-c", "import rsma_agents; print(rsma_agents.__file__)", **there).startswith(str(target))
    assert "PPO" in run(target / "bin" / "rsma", "train", "--steps", "5000", **there)
    assert "PPO" in run(target / "bin" / "rsma", "eval", "RSMA-PowerSplit-v0", **there)
    assert len(list(target.glob("*/py.typed"))) == 3
    if source == "wheel":
        shutil.copy(ROOT / "examples" / "energy_efficiency.py", tmp_path)
        for command, expected in {
            "train --env energy_efficiency:EnergyEfficiency-v0 --steps 5000 --episodes 1000": "best found",
            "eval RSMA-MultiUser-v0 --num-users 6 --num-antennas 4": "dirty-paper bound",
            "train --env RSMA-MultiUser-v0 --steps 5000 --episodes 1000": "PPO",
        }.items():
            assert expected in run(target / "bin" / "rsma", *command.split(), **there)
        for env_id in "star_ris:StarRis-v0", "secrecy:Secrecy-v0", "sensing:Sensing-v0", "per_feed:PerFeed-v0":
            shutil.copy(ROOT / "examples" / f"{env_id.partition(':')[0]}.py", tmp_path)
            short = "--steps 5120 --episodes 20 --set validation_episodes=20"
            command = f"train --env {env_id} --algorithm gradient {short}"
            assert "gradient ascent" in run(target / "bin" / "rsma", *command.split(), **there)
