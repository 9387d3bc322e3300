"""Webhooks: endpoints, the outbox, and signing and sending deliveries."""
