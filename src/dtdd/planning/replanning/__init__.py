"""Choosing sites again, from a build that is known: to extend it, or to reverse one of its choices."""
