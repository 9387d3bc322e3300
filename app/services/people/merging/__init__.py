"""Finding and merging duplicate users, and deleting a user with their personal data."""
