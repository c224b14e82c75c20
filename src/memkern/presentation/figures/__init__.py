"""One module for each figure, with a function `draw` that takes the results.

Colours, labels and limits come from `style`.
"""
