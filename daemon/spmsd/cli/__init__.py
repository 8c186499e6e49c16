"""The command line: flags in, a call out. Commands import their work late, so that `--help` is quick."""
