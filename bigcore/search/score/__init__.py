"""The score of a partition: its code, and the likelihood under a background law."""
