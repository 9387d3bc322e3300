"""Mail: queueing a message, writing it, and handing it to a server."""
