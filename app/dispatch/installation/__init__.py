"""What belongs to no one program: tokens, readiness, backups and archives."""
