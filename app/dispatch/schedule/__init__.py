"""Opening a live program's rounds unattended."""
