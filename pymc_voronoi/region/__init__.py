"""What lives inside a region."""
