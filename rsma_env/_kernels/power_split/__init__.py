"""The power split on fixed beams: its rate, its oracle, and the features that determine them."""
