"""The batched design: where to simulate, and how batches become a stopping rule.

It serves sections 4 and 5. Read algorithm_1.py first: each of its steps names the part that carries
it out. algorithm_2.py then grows a design by the acquisition functions of acquisition.py.
"""
