"""The three figures of Luo and Mao (2023)."""
