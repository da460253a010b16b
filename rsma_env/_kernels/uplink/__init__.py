"""The uplink: rates under successive cancellation, the capacity and what attains it, and the usual baselines."""
