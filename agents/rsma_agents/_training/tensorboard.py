"""A copy of the learning curve for TensorBoard."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from rsma_agents._runs.folder import learning_curve
from rsma_agents._training.trainer import Progress
from rsma_env._checks import MissingExtraError


def require_tensorboard() -> None:
    if find_spec("tensorboard") is None:
        raise MissingExtraError("TensorBoard is not installed.", "tensorboard")


@contextmanager
def mirrored(folder: Path, progress: Progress | None) -> Iterator[Progress]:
    """`progress`, extended to pass each new row of the curve on."""
    from torch.utils.tensorboard import SummaryWriter  # here, since it needs an extra

    written = 0

    def mirror(steps: int, total: int, ratio: float | None) -> None:
        nonlocal written
        curve = learning_curve(folder)
        for row in range(written, len(curve["steps"])):
            step = int(curve["steps"][row])
            writer.add_scalar("validation/rate", curve["validation_rate"][row], step)
            writer.add_scalar("validation/ratio", curve["validation_ratio"][row], step)
        written = len(curve["steps"])
        if progress:
            progress(steps, total, ratio)

    # A resumed run writes its whole curve again, and purge_step hides the earlier copy.
    with SummaryWriter(str(folder / "tensorboard"), purge_step=0, flush_secs=10) as writer:
        yield mirror
