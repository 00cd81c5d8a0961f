"""A volume with no superblock: `start` finds it by its inodes, and `dialect` names it."""
