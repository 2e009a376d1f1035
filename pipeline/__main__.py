"""``python -m pipeline`` is the `tadm` command."""

from pipeline.cli import main

main()
