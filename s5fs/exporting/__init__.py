"""Getting things out of a volume, however damaged: copies, archives and pictures."""
