"""Panels, element patterns and beamforming."""
