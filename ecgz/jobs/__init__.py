"""The commands' work. `run.Run` is the one route: inputs, to a plan, to workers, to a sink."""
