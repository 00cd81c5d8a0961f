"""Reading tar and cpio archives: from a file, a pipe or the dump of a floppy."""
