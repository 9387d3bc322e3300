"""Second factors: passkeys, authenticator apps and recovery codes, and enrolling them."""
