"""Figures 4 to 7 of the paper, redrawn.

published.csv holds points read from the figures of Peng, Shi, Zhang and Letaief, "Layered Group
Sparse Beamforming for Cache-Enabled Green Wireless Networks", IEEE Trans. Commun. 65(12), 2017.
"""
