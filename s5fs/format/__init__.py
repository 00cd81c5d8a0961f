"""What the bytes mean: layouts, the dialect table, detection and numpy views."""
