"""What a task is, and all that works for any task: ours and our users' come through the same door."""
