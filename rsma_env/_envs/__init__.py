"""The Gymnasium shells around a task."""
