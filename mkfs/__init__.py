"""mkfs.s5fs: empty volumes, and volumes filled from a directory, tar or prototype file."""
