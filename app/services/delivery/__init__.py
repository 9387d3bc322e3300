"""What we send out later: mail, which `outbox.py` queues, and webhooks."""
