"""A stored configuration: reading its options and keys, and rewriting its YAML."""
