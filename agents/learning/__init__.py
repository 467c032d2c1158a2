"""Learned controllers. Each family has a folder: its features, network, training and weights."""
