"""The three nouns: a sample, what is absorbed, and a partition."""
