"""The commands' options. This module loads nothing heavy, so that --help is quick."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import tyro
from tyro.conf import Positional, arg

T = TypeVar("T")
_NO_HINT = arg(help_behavior_hint="")  # "default: None" would hide the real default, which the help text gives
Maybe = Annotated[T | None, _NO_HINT]
Several = Annotated[tuple[T, ...], _NO_HINT]
Flag = Annotated[bool, _NO_HINT]
Words = Several[str]


@dataclass(kw_only=True)
class FileOptions:
    """How to read a channel file."""

    axes: Maybe[str] = None
    """The file's axes in order, such as antenna,user,sample, or a preset: deepmimo, sionna, sionna-rt. Add -uplink
    to a preset if the base station receives."""
    variable: Maybe[str] = None
    """Which array of the file, such as H, data.H, 'cells{2}', 'cells{:}', '[h1,h2]' or H_re,H_im."""
    users: Annotated[Several[int], arg(metavar="INDEX ...")] = ()
    """Keep these users, counted from 0. Otherwise more than the task serves are grouped at random."""
    pair_positions: Flag = False
    """The file has no user axis: pair its samples with each other."""
    pair_seed: Maybe[int] = None
    """The seed of the pairing (default: 0)."""
    conjugate: Flag = False
    """The data means h.w, with no conjugate."""
    normalize: Flag = False
    """Scale all channels by one factor, to a mean gain of 1."""
    drop_nan: Flag = False
    """Leave out samples with NaN instead of refusing them."""
    drop_blocked: Flag = False
    """Leave out blocked users, whose channels are all zero, and group the others."""
    max_gib: Maybe[float] = None
    """Refuse data that needs more memory (default: 4)."""


@dataclass(kw_only=True)
class LinkOptions:
    """A real link, for --method fast. The default is perfect cancellation and Shannon's rates."""

    sic_error: Maybe[float] = None
    """The share of the common stream's power that is left after its cancellation, from 0 to 1."""
    blocklength: Maybe[int] = None
    """The channel uses of each stream."""
    error_probability: Maybe[float] = None
    """Of each stream, with --blocklength (default: 1e-5)."""
    power_budget_w: Maybe[float] = None
    """For energy_efficiency: the budget in watts (default: 1, or what --tx-power-dbm says)."""
    circuit_power_w: Maybe[float] = None
    """For energy_efficiency: what is drawn whatever is sent (default: 1)."""
    amplifier_efficiency: Maybe[float] = None
    """For energy_efficiency (default: 0.35)."""


@dataclass(kw_only=True)
class SurfaceOptions:
    """A reconfigurable surface, whose phases are solved for too. FILE is then the direct link."""

    incident: Annotated[Words, arg(metavar="FILE [KEY=VALUE ...]")] = ()
    """From the base station to the surface, as in: FILE variable=G axes=element,antenna,sample conjugate=true."""
    reflected: Annotated[Words, arg(metavar="FILE [KEY=VALUE ...]")] = ()
    """From the surface to the users, as in: FILE variable=Hr axes=user,element,sample."""
    phase_bits: Maybe[int] = None
    """The bits of each phase, 1 to 8 (default: any phase)."""
    direct_link: Annotated[Words, arg(metavar="True|False")] = ()
    """False blocks the direct link, and reads none from FILE."""


@dataclass(kw_only=True)
class EnvOptions:
    """Every keyword of the env is a flag, such as --snr-db 0:30, --num-antennas 4, --weak-user-db, --csit-error,
    --observation or --normalize-action. A range is written LOW:HIGH. With --env ID, --help lists them all.
    """

    env: Annotated[Maybe[str], arg(metavar="ID")] = None
    """One of our ids (default: RSMA-PowerSplit-v0), or module:Id for a task of your own."""
    channel: Annotated[Words, arg(aliases=["--channels"], metavar="FILE|MODEL [KEY=VALUE ...]")] = ()
    """A file, or rayleigh, rician, nakagami, cell, pair, wide or module:Class, as in: rician k_factor=4."""


EnvGroup = Annotated[EnvOptions, arg(name="env")]
FileGroup = Annotated[FileOptions, arg(name="file")]


@dataclass(kw_only=True)
class Tasks:
    """List the tasks, each with its action and yardstick, and whether an agent ships."""

    env: Annotated[Words, arg(metavar="MODULE:ID ...")] = ()
    """Import tasks of your own, to list them too."""
    json: Flag = False
    """Print the list as JSON."""


@dataclass(kw_only=True)
class Inspect:
    """Show what a channel file holds, and the options that read it."""

    file: Annotated[Positional[Path], arg(metavar="FILE")]
    """The channels."""
    file_options: FileGroup


@dataclass(kw_only=True)
class Train:
    """Train an agent, save the run and score it against the task's yardstick."""

    takes_env = True

    out: Maybe[Path] = None
    """The run folder (default: a new one under runs/)."""
    algorithm: Annotated[Maybe[str], arg(metavar="ppo|sac|td3|ddpg|gradient")] = None
    """Default: ppo."""
    seed: Maybe[int] = None
    """Default: 0."""
    seeds: Annotated[Words, arg(metavar="0-4")] = ()
    """Train several seeds in parallel, into OUT/seed-N."""
    steps: Maybe[int] = None
    """Env steps, rounded up to whole rollouts (default: the recipe's)."""
    recipe: Annotated[Maybe[str], arg(metavar="TOML|wide")] = None
    """Changes to the shipped recipe. wide is the pretrained agents': minutes, on all kinds of channels."""
    set: Annotated[tyro.conf.UseAppendAction[tuple[Words, ...]], arg(metavar="KEY=VALUE ...")] = ()
    """More changes, as in: learning_rate=1e-3 'net_arch=[128,128]'."""
    holdout: Maybe[float] = None
    """The share of a channel file that is kept for validation and testing (default: 0.2)."""
    episodes: Maybe[int] = None
    """Episodes of the final evaluation (default: as in rsma eval)."""
    resume: Flag = False
    """Continue the run at --out from its last checkpoint."""
    overwrite: Flag = False
    """Replace the run at --out."""
    start_from: Annotated[Maybe[str], arg(metavar="RUN")] = None
    """Fine-tune the agent of a run, or the pretrained one of an env id, in a new run."""
    extend: Annotated[Maybe[str], arg(metavar="RUN")] = None
    """Train a finished run on to --steps in all, in a new run."""
    jobs: Maybe[int] = None
    """With --seeds, how many train at once (default: one for each core)."""
    ray: Annotated[Maybe[str], arg(metavar="ADDRESS")] = None
    """Train the seeds on this Ray cluster, or on a "local" one."""
    tensorboard: Flag = False
    """Also write the learning curve for TensorBoard."""
    env_options: EnvGroup
    file_options: FileGroup


@dataclass(kw_only=True)
class Eval:
    """Score agents, the yardstick and the baselines on the same channels."""

    takes_env = True

    agents: Annotated[Positional[Words], arg(metavar="RUN ...")] = ()
    """Run folders, folders of seeds, env ids (for the pretrained agents), SB3 zips or ONNX files. Another program's
    ONNX file may be followed by options, as in: actor.onnx output=0 normalize_action=true. With several numbers after
    --snr-db, they play every channel at each."""
    out: Maybe[Path] = None
    """Write the HTML report, the tables and the figures into this folder."""
    json: Flag = False
    """Print the result as JSON."""
    all_tables: Flag = False
    """Also print the tables by SNR, by strategy and of the regret, or those of each point of a sweep."""
    episodes: Maybe[int] = None
    """Default: 100,000 slots (fewer for the multi-user task), or every sample of a file."""
    seed: int = 0
    """Chooses the test channels."""
    outage_rate: float = 1.0
    """A slot with a lower rate is an outage."""
    all_samples: Flag = False
    """Also score the part of a file that a run was trained on."""
    allow_pickle: Flag = False
    """Load SB3 zips and their statistics. That can run any code, so trust them first."""
    vecnormalize: Annotated[Several[Path], arg(metavar="FILE ...")] = ()
    """What VecNormalize.save wrote, one for each zip (default: where RL Zoo keeps it)."""
    wrap: Annotated[Maybe[str], arg(metavar="MODULE:FUNCTION")] = None
    """A function from our env to the wrapped one, for zips that were trained through wrappers."""
    baselines: Annotated[Words, arg(metavar="sca wmmse gpi ...")] = ()
    """Add solvers as policies. For another scheme: sca-sdma, wmmse-noma and so on. --episodes shortens them."""
    search_effort: Annotated[Maybe[int], arg(metavar="N")] = None
    """Search N times as hard for the yardstick of a task of your own (default: 1)."""
    sweep: Annotated[Maybe[str], arg(metavar="KEY=V1,V2,...")] = None
    """Evaluate at each value of a keyword of the env or of its channel, as in num_antennas=2,4,8."""
    save_slots: Annotated[Maybe[Path], arg(metavar="FILE")] = None
    """Write every slot's channels, actions and values to an .npz or .mat file."""
    overwrite: Flag = False
    """Replace a report at --out, and the file of --save-slots."""
    env_options: EnvGroup
    file_options: FileGroup


@dataclass(kw_only=True)
class Suite:
    """Score the shipped agents, or your runs, on each task's frozen test set."""

    agents: Annotated[Positional[Words], arg(metavar="FOLDER ...")] = ()
    """Folders with runs at any depth, or env ids for the pretrained agents (default: all of those)."""
    env: Annotated[Words, arg(metavar="ID ...")] = ()
    """Play only these tasks. module:Id imports one of your own, and "all" stands for every registered one."""
    episodes: Maybe[int] = None
    """At most so many for each task, for a quick look. That is not the frozen set."""
    out: Maybe[Path] = None
    """Write the table, the figure and an HTML page of both into this folder."""
    overwrite: Flag = False
    """Replace a report at --out."""
    json: Flag = False
    """Print the result as JSON."""


@dataclass(kw_only=True)
class Export:
    """Write a trained agent as an ONNX file, for MATLAB, C++ or any other runtime."""

    takes_env = True

    agent: Annotated[Positional[str], arg(metavar="RUN_OR_ID")]
    """A run folder, or the env id of a pretrained agent. One that plays any size is written for the size that the
    env's flags give, as in --num-users 6."""
    out: Path = Path("agent.onnx")
    """The file."""
    overwrite: Flag = False
    """Replace the file at --out."""
    env_options: EnvGroup
    file_options: FileGroup


@dataclass(kw_only=True)
class Solve:
    """Write the allocation for each channel of a file, with the bound on its value."""

    file: Annotated[Positional[Path], arg(metavar="FILE")]
    """The channels."""
    out: Maybe[Path] = None
    """A .csv, .npz or .mat file (default: FILE's name with -allocations.csv, here)."""
    snr_db: Annotated[Words, arg(metavar="DB ...")] = ()
    """One SNR or several."""
    tx_power_dbm: Maybe[float] = None
    """With --noise-power-dbm, instead of --snr-db, for physical gains."""
    noise_power_dbm: Maybe[float] = None
    """See --tx-power-dbm."""
    method: Literal["fast", "oracle", "sca", "wmmse", "gpi"] = "fast"
    """The closed form (oracle) or a solver for free precoders."""
    scheme: Literal["rsma", "sdma", "noma", "multicast"] = "rsma"
    """For the solvers."""
    objective: Literal["max_min", "sum_rate", "energy_efficiency"] = "max_min"
    """For the solvers."""
    weights: Annotated[Words, arg(metavar="W ...")] = ()
    """Not for max_min: one for each user of a row (default: 1)."""
    min_rates: Annotated[Words, arg(metavar="RATE ...")] = ()
    """Not for max_min, in bit/s/Hz: one for all users, or one for each."""
    rule: Literal["exact", "paper"] = "exact"
    """For the oracle."""
    all_users: Flag = False
    """Serve all users of a sample at once instead of in pairs."""
    overwrite: Flag = False
    """Replace the file at --out."""
    link_options: Annotated[LinkOptions, arg(name="link")]
    surface_options: Annotated[SurfaceOptions, arg(name="surface")]
    file_options: FileGroup


@dataclass(kw_only=True)
class Paper:
    """Draw the three figures of Luo and Mao (2023), with their numbers as CSV."""

    out: Path = Path("paper")
    """The folder."""
    figures: Annotated[tuple[Literal[1, 2, 3], ...], arg(metavar="1 2 3")] = (1, 2, 3)
    """Which to draw."""
    quick: Flag = False
    """Few channels and coarse maps: about a minute."""
    channel: Annotated[Several[Path], arg(aliases=["--channels"], metavar="FILE ...")] = ()
    """Files for Fig. 1, a panel for each, instead of seeded Rayleigh channels."""
    samples: Maybe[int] = None
    """Channels in each panel of Fig. 1 (default: 100, or 8 with --quick)."""
    seed: int = 0
    """For the Rayleigh channels."""
    overwrite: Flag = False
    """Replace figures at --out."""
    file_options: FileGroup


@dataclass(kw_only=True)
class Bench:
    """Measure speed and memory, as ratios within one run."""

    only: Several[
        Literal[
            "env",
            "solvers",
            "multi-user-env",
            "multi-user-solvers",
            "link",
            "surface",
            "uplink",
            "training",
            "startup",
            "scaling",
            "memory",
        ]
    ] = ()
    """Run just these groups."""
    json: Flag = False
    """Print the result as JSON."""
