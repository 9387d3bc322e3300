"""What we send out later: mail and webhooks."""
