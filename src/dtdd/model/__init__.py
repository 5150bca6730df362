"""The read-only types that layers pass to each other: networks, frames, schedules and options."""
