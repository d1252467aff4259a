"""From a model's quantiles to what is published: calibration, the whole distribution, events and scenarios.

May import `training` and the folders below it.
"""
