"""The `s5fs` command, and what it shares with mkfs.s5fs and fsck.s5fs."""
