"""From a user's file or table to dtdd's objects."""
