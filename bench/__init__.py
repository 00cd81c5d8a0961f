"""Speed and memory, as ratios to the C tools for ext2 measured in the same run."""
