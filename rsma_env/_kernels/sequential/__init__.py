"""The battery and the queues: their slots, their dynamic programs and the battery's hindsight bound."""
