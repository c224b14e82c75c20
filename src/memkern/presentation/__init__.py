"""Tables, figures and words.

Everything here is made from stored results, and estimates nothing.
"""
