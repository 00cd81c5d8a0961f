"""The commands that read whole trees: `get`, `tar` and `catalog`."""
