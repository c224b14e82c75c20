"""The user's files, as trajectories. They are only ever opened for reading."""
