"""Our tasks. Each subclasses the `Task` of `_protocol`, as a user's task does, and can be read as an example.

power_split     the simplest: a value, an info and references
beamforming     an action of several numbers, a keyword, and a solver for a yardstick
imperfect_csit  an estimate of the channel, entries of its own in the slots, and a longer observation
sequential      the battery and the queues: a state, its transition, and references that plan
multi_user      any number of users, and a choice of objectives
uplink          an observation and an allocation of its own, and a team

The first three share `max_min_pair`.
"""
