"""`python -m rsma_eval` is the `rsma` command."""

from rsma_eval._cli.main import main

main()
