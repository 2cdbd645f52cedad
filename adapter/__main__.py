"""The entry point for `python -m adapter`, which is the same as the `tieline` command."""

from adapter.cli.main import main

main()
