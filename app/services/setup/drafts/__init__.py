"""A connection's draft: editing it, its keys and metadata, and testing it."""
