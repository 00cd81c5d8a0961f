"""The adapter that answers the host's kernel directly, whose requests name each file by inode."""
