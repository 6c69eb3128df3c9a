"""What is computed from a fit alone, with no model at hand."""
