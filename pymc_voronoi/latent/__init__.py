"""Sampling a latent surface under a likelihood that only the user's model knows.

Each point gets a Gaussian *stand-in* for its likelihood. Under those, the surface can be integrated
out, so the usual chain proposes tessellations. The *weight*, which is the true likelihood over the
stand-ins', then corrects every move. So the stand-ins affect the speed, but not the posterior.
"""
