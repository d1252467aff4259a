"""Trains the network that rolling `auto` ships with. It is not part of the install; see docs/model-card.md."""
