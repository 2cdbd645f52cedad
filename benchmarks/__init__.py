"""Measurements of speed and memory. `make bench` runs them; no test depends on a timing.

Each benchmark is a module with `run(folder, scale)`, where a scale of 1 is the full size. Most
start a real daemon through `market`. Where it can, a figure is compared with a *floor*: the time
that the libraries alone need for the same bytes on the same machine.
"""
