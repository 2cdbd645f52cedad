"""The `tieline` command.

`main` lists every subcommand, and imports its module only when it is run. The docstring of a
command is its `--help`. There are three kinds of command:

- Most call the HTTP API of a running node. `options.with_client` gives them a `Client`, which holds
  the address and token from the options, or else the operator's from the settings file.
- Some open the node's settings and database themselves, such as `backup` and `archive audit`.
- Some work on files alone, such as `validate`, `clear` and `verify`.

A failure is raised as a `click.ClickException`, which prints its sentence and exits with 1. Text
that a party or a file supplied goes through `output.printable` before it reaches the terminal.
"""
