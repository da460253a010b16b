"""Reading a run's weights, whichever network they belong to."""

import json
import zipfile
import zlib
from pathlib import Path

import numpy as np

from rsma_agents._playing.network import Actor, network_from
from rsma_agents._storage import despite_writers
from rsma_agents._tasks.formats import READERS
from rsma_env._checks import InputError

_MAX_WEIGHT_BYTES = 2**30


def read_network(path: Path) -> Actor:
    try:
        with despite_writers(lambda: path.open("rb")) as file, np.load(file, allow_pickle=False) as arrays:
            if sum(entry.file_size for entry in arrays.zip.infolist()) > _MAX_WEIGHT_BYTES:
                raise ValueError("it declares more than 1 GiB")
            header = json.loads(arrays["header"].item())
            read = READERS.get((header.get("kind"), header["format_version"]), network_from)
            return read(header, arrays)
    except (ValueError, LookupError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} holds no usable weights: {error}.") from None
