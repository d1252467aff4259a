"""The subcommands. They import the heavy parts only when run, so that `--help` and errors are quick."""
