"""What sites are owed, and the statements that say so."""
