"""What every use case needs: the runtime, the site's row, the audit log and tickets."""
