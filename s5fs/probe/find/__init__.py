"""Where the volumes of a disk lie, with a superblock or without. Start at `survey`."""
