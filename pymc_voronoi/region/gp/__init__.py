"""One region's Gaussian process: kernels, integrated likelihood, priors and kriging.

Inputs are in the unit cube and the response is standardised. A region's ``params`` are its ``d``
log roughnesses, its log nugget and the index of its kernel in ``KERNELS``.
"""
