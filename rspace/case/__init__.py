"""Cases as users have them: read, check and write."""
