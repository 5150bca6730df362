"""Scheduling under interference: who transmits, and who shares each part of the band."""
