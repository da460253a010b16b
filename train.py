"""The same as `rsma train`."""

import sys

from rsma_eval._cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
