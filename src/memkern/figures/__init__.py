"""One module a figure, each with a `draw` that takes the results and returns it."""
