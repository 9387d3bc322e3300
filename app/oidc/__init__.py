"""OpenID Connect's rules for a provider, with no HTTP, database or clock."""
