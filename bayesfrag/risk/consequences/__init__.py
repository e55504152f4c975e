"""What damage leads to in one earthquake: repairs, replacement, losses and red tags."""
