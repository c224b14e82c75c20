"""Trajectories, their time derivatives, and the survey that divides them into blocks.

Every pass over the data reads it through here, a window at a time.
"""
