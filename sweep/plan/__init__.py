"""From a config to a plan: its axes, their grid, and the tiles that cover it."""
