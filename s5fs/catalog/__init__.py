"""A list of every file of a volume or an archive, with its checksum, for `s5fs catalog`."""
