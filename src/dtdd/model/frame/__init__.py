"""Frames: NR's numerologies, TDD patterns, LTE's configurations, and the loads that a slot may carry."""
