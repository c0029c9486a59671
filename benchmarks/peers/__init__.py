"""The rivals, as a skilled user would write them: double precision, both cores, chunks that stay in cache.

Each takes a model's parameters, the horizon and the sizes, and returns the terminal prices.
"""
