"""Mail: the outbox, rendering a message, and sending it by SMTP."""
