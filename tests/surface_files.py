"""A surface's three links in one workspace, .npz or .mat, with the sample last."""

import numpy as np
import scipy.io

import surface_reference

ENV = "RSMA-RIS-v0"
LINKS = ("channel", "incident", "reflected")
VARIABLES = {"Hd": "user,antenna,sample", "G": "element,antenna,sample", "Hr": "user,element,sample"}


def links(count=20, users=3, antennas=2, elements=5, seed=0):
    return list(surface_reference.links(seed, count, users, antennas, elements)[:3])


def save(path, arrays, **options):
    """Returns the env's keywords. `options` has further ones for a link, by its keyword."""
    stored = {name: np.moveaxis(one, 0, -1) for name, one in zip(VARIABLES, arrays, strict=True)}
    if str(path).endswith(".mat"):
        scipy.io.savemat(path, stored)
    else:
        np.savez(path, **stored)
    return {
        keyword: {"file": str(path), "variable": name, "axes": axes, **options.get(keyword, {})}
        for keyword, (name, axes) in zip(LINKS, VARIABLES.items(), strict=True)
    }


def flags(path):
    """What follows the direct link's file on the command line."""
    return [
        *("--variable", "Hd", "--axes", VARIABLES["Hd"]),
        *("--incident", path, "variable=G", f"axes={VARIABLES['G']}"),
        *("--reflected", path, "variable=Hr", f"axes={VARIABLES['Hr']}"),
    ]


def rows_of(found, whole):
    """The number in `whole` of each row that was found."""
    is_same = np.isclose(found[:, None], whole, rtol=1e-9, atol=0).all(axis=(2, 3))
    assert (is_same.sum(1) == 1).all()
    return is_same.argmax(1)
