"""The reversible-jump sampler. It knows nothing of PyMC; `chain.Chain` is the way in."""
