"""A fit as an object, and prediction from it, with no model at hand."""
