"""Running many seeded tasks, on any executor, with checkpoints."""
