"""From the inbox, through the workspace and the journal, to the outbox."""
